"""The writer of the package: a zip of the XML and of an inner zip, which has the databases and the documents."""

from __future__ import annotations

import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.domain.wording import some
from moves_etl.tables.submission.envelope import (
    CLOSING,
    Header,
    make_zip_member,
    refuse_incomplete_header,
    render_opening,
)
from moves_etl.tables.submission.options import SchemaOptions, SubmissionOptions
from moves_etl.tables.submission.production import copy_as_production, list_qa_only_checks
from moves_etl_county.checks.profiles import submission_profile
from moves_etl_county.database.shape import SHAPE
from moves_etl_county.database.versions import infer_versions
from moves_etl_county.package.agency import attach_header
from moves_etl_county.package.copies import DatabaseCopier, refuse_changed_copies
from moves_etl_county.package.databases import (
    choose_location,
    list_databases,
    name_databases,
    name_model_version,
    refuse_outside_jurisdiction,
    refuse_unless_myisam,
)
from moves_etl_county.package.documents import TITLES, collect_documents, note_unreported

_NEVER_BLANK = {"databases": ("model",), "layout": ("table",)}  # beside `database`, which every table has


@attrs.frozen(kw_only=True)
class InputsWriter(SubmissionOptions, Writer):
    """An EIS submission of MOVES county databases: their folders and your documents, with the XML that names them."""

    name = "eis-inputs"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)
    endings: ClassVar[tuple[str, ...]] = (".zip",)
    validates = True

    qa_report: Path | None = option(None, "The report of EPA's own QA tool on these databases.")
    checklist: Path | None = option(None, "EPA's checklist of the tables that you changed, filled in.")
    documentation: tuple[Path, ...] = option((), "The files that say where your data came from.")

    def prepare(self, data: Dataset, context: Context) -> Iterator[Part]:
        _refuse_blank_names(data)
        for model, part in _split_by_model(data).items():
            if self.category and self.category.lower() != model:
                context.notice(f"The {model} databases are left out, as you asked for {self.category}.")
                continue
            if context.purpose == "convert":
                for database in list_databases(part):
                    refuse_unless_myisam(database)
                part = _rename_databases(part, context)
            yield Part(attach_header(part, self), name=model, profile=submission_profile(model))

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        if output.path.suffix.lower() != ".zip":
            raise InputError(f"{output.path.name}: the package is a zip. Give it a name that ends in .zip.")
        databases, models, versions = [], set[str](), dict[str, int | None]()
        for batch in batches:
            databases += list_databases(batch)
            models.update(batch["databases"]["model"])
            versions |= {label: version.proven for label, version in infer_versions(batch).items()}
        (model,) = models
        names = name_databases(databases, context.now)
        refuse_outside_jurisdiction(databases, context)
        documents = self._collect_documents(self.submission_type == "Production", context)
        header = self._make_header(model, databases[0].year, versions, context)
        xml = _render_xml(header, choose_location(databases, context), self.cers_version, context.now)
        xml_name = f"{output.path.stem}.xml"
        with TemporaryDirectory(dir=output.path.parent) as scratch:
            inner_zip = Path(scratch, str(header.data_file))
            _write_inner_zip(inner_zip, batches, names, documents, context)
            with zipfile.ZipFile(output.path, "w") as package:
                package.writestr(make_zip_member(xml_name, context.now), xml)
                _add_file(package, inner_zip.name, inner_zip, context.now)
        if self.qa_report:
            note_unreported(self.qa_report, names.values(), context)
        if xsd := context.options(SchemaOptions).xsd:
            _refuse_invalid_xml(xml, output.path.name, xml_name, xsd, context)

    def describe_submission(self, data: Dataset | None) -> tuple[str | None, str | None]:
        return self.submission_type or "QA", self.program_system_code or None

    @classmethod
    def promote_file(cls, source: Path, target: Path) -> None:
        if _count_documents(source) < len(TITLES):
            raise InputError(
                f"{source} lacks the QA report, the checklist or the documentation, which Production needs. "
                "Name them under [options.eis-inputs], and run the pipeline again."
            )
        copy_as_production(source, target)

    def _make_header(
        self, model: str, year: int | None, versions: Mapping[str, int | None], context: Context
    ) -> Header:
        if self.year not in (None, year):
            raise InputError(
                f"The year {self.year} was asked for, but the databases are of {year}. Correct or leave out --year."
            )
        fields: dict[str, Any] = {**self.text_fields(), "year": year}
        refuse_incomplete_header(fields)
        submission_type = self.submission_type or "QA"
        return Header(
            **fields,
            category=model.capitalize(),
            submission_type=submission_type,
            model_name="MOVES",
            model_version=name_model_version(versions, self.model_version),
            data_file=f"{model}_databases_{year}.zip",
            qa_only_checks=list_qa_only_checks(submission_type, context.report.checks),
        )

    def _collect_documents(self, is_production: bool, context: Context) -> dict[str, Path]:
        if (self.qa_report or self.checklist) and not self.category:
            models = {model for batch in context.result for model in batch.table("databases", "model")["model"]}
            if len(models) > 1:
                raise InputError(
                    "Onroad and nonroad databases each have their own QA report and checklist. "
                    "Make one package with --category Onroad, and one with --category Nonroad."
                )
        paths_by_option = {
            "qa_report": [self.qa_report] if self.qa_report else [],
            "checklist": [self.checklist] if self.checklist else [],
            "documentation": list(self.documentation),
        }
        return collect_documents(paths_by_option, is_production, context)


def _refuse_blank_names(data: Dataset) -> None:
    for table, rows in data.tables.items():
        for column in ("database", *_NEVER_BLANK.get(table, ())):
            if rows[column].has_nulls():
                raise InputError(f"A row of {table} has no {column}. Fix the plugin that left it out.")


def _split_by_model(data: Dataset) -> dict[str, Dataset]:
    databases = data.table("databases", "database", "model")
    models = databases["model"].unique(maintain_order=True)
    if len(models) == 1:
        return {models[0]: data}
    parts = {}
    for model in models:
        is_of_model = pl.col("database").is_in(databases.filter(model=pl.lit(model))["database"].to_list())
        parts[model] = data.replace(**{table: rows.filter(is_of_model) for table, rows in data.tables.items()})
    return parts


def _rename_databases(data: Dataset, context: Context) -> Dataset:
    """The checks see the names that EPA will see. One that states another county or year stays, for them to find."""
    names = []
    for database in list_databases(data):
        name = database.choose_name(context.now) or database.name
        if name != database.name:
            context.notice(f"{database.label} is named {name} in the package, by EPA's rule.")
        names.append(name)
    return data.replace(databases=data["databases"].with_columns(name=pl.Series(names, dtype=pl.String)))


def _render_xml(header: Header, county: str, version: str, now: datetime) -> bytes:
    location = f" <Location><StateAndCountyFIPSCode>{county}</StateAndCountyFIPSCode></Location>\n"
    return render_opening(header, version, now) + location.encode() + CLOSING


def _refuse_invalid_xml(xml: bytes, package_name: str, xml_name: str, xsd: Path, context: Context) -> None:
    from lxml import etree  # few jobs need it

    from moves_etl.tables.submission.schema import UserSchema, refuse_invalid_output

    errors = UserSchema(xsd, f"{package_name}[{xml_name}]", context).validate_document(etree.fromstring(xml))
    messages_and_lines: Iterator[tuple[str, Any]] = ((error.message, error.node.sourceline) for error in errors)
    refuse_invalid_output(package_name, xsd, messages_and_lines, context)


def _write_inner_zip(
    path: Path, batches: Iterable[Dataset], names: Mapping[str, str], documents: Mapping[str, Path], context: Context
) -> None:
    packed_count, copies = 0, path.with_name("copies")
    with zipfile.ZipFile(path, "w") as archive, DatabaseCopier() as copier:
        for batch in batches:
            for database in list_databases(batch):
                copier.copy(database, copies / names[database.label])
            refuse_changed_copies(copies, batch, names, context)
            for name in sorted(file.relative_to(copies).as_posix() for file in copies.glob("*/*")):
                _add_file(archive, name, copies / name, context.now)
            shutil.rmtree(copies)
            packed_count += batch["databases"].height
            context.progress(path.name, packed_count, len(names))
        for name, document in documents.items():
            _add_file(archive, name, document, context.now)
        if copier.skipped_files:
            context.notice(f"Not packed, as they are not part of a database: {some(copier.skipped_files)}.")


def _add_file(archive: zipfile.ZipFile, name: str, path: Path, now: datetime) -> None:
    member = make_zip_member(name, now)
    member.file_size = path.stat().st_size  # from which zipfile chooses Zip64
    with path.open("rb") as file, archive.open(member, "w") as packed:
        shutil.copyfileobj(file, packed)


def _count_documents(package_path: Path) -> int:
    """The documents are the files of the inner zip that are in no database's folder."""
    with (
        zipfile.ZipFile(package_path) as package,
        package.open(package.namelist()[-1]) as file,
        zipfile.ZipFile(file) as inner_zip,
    ):
        return sum("/" not in name for name in inner_zip.namelist())
