"""The writer of the package of county databases."""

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

from moves_etl import Context, Dataset, InputError, Output, Part, option
from moves_etl.domain.wording import some
from moves_etl_county.package.databases import (
    databases_in,
    location_of,
    package_names,
    require_jurisdiction,
    require_myisam,
)
from moves_etl_county.package.documents import documents_of, note_unreported
from moves_etl_county.package.folders import Folders, require_as_checked
from moves_etl_eis.cers.document import CLOSING, opening_of, zip_member
from moves_etl_eis.cers.reader import CersReader
from moves_etl_eis.header import PACKAGE_HEADER
from moves_etl_eis.submitter import Submitter, refuse_invalid

_DOCUMENTS = 3
_NEVER_BLANK = {"databases": ("model",), "layout": ("table",)}


@attrs.frozen(kw_only=True)
class InputsWriter(Submitter):
    """An EIS submission of MOVES county databases: their folders and your documents, with the XML that names them."""

    name = "eis-inputs"
    takes: ClassVar[tuple[str, ...]] = ("county-inputs",)
    endings: ClassVar[tuple[str, ...]] = (".zip",)
    validates = True

    qa_report: Path | None = option(None, "The report of EPA's own QA tool on these databases.")
    checklist: Path | None = option(None, "EPA's checklist of the tables that you changed, filled in.")
    documentation: tuple[Path, ...] = option((), "The files that say where your data came from.")

    def prepare(self, data: Dataset, context: Context) -> Iterator[Part]:
        for model, part in _by_model(data):
            if self.category and self.category.lower() != model:
                context.notice(f"The {model} databases are left out, as you asked for {self.category}.")
                continue
            if context.purpose == "convert":
                require_myisam(databases_in(part))
                part = _renamed(part, context)
            if stated := self._checked_options():
                part = attrs.evolve(part, meta={**part.meta, PACKAGE_HEADER: pl.DataFrame([stated])})
            yield Part(part, name=model, profile=f"county-{model}")

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        if output.path.suffix.lower() != ".zip":
            raise InputError(f"{output.path.name}: the package is a zip. Give it a name that ends in .zip.")
        databases, models, versions = [], set[str](), set[str]()
        for batch in batches:
            databases += databases_in(batch)
            models.update(batch["databases"]["model"])
            versions.update(_versions(batch))
        names, (model,) = package_names(databases, context), models
        require_jurisdiction(databases, context)
        header = self._package_header(model, databases[0].year, versions, context)
        documents = self._documents(header["submission_type"] == "Production", context)
        county = location_of(databases, context)
        location = f" <Location><StateAndCountyFIPSCode>{county}</StateAndCountyFIPSCode></Location>\n"
        xml = (opening_of(header, self.cers_version, context.now) + location).encode() + CLOSING
        with TemporaryDirectory(dir=output.path.parent) as scratch:
            inner = Path(scratch, header["data_file"])
            _write_inner(inner, batches, names, documents, context)
            with zipfile.ZipFile(output.path, "w") as package:
                package.writestr(zip_member(f"{output.path.stem}.xml", context.now), xml)
                _add(package, inner.name, inner, context.now)
        if self.qa_report:
            note_unreported(self.qa_report, names.values(), context)
        if xsd := context.options(CersReader).xsd:
            refuse_invalid(output.path, xsd, context)

    @classmethod
    def promote_file(cls, source: Path, target: Path) -> None:
        with (
            zipfile.ZipFile(source) as package,
            package.open(package.namelist()[-1]) as inner,
            zipfile.ZipFile(inner) as packed,
        ):
            documents = [name for name in packed.namelist() if "/" not in name]
        if len(documents) < _DOCUMENTS:
            raise InputError(
                f"{source} lacks the QA report, the checklist or the documentation, which Production needs. "
                "Name them under [options.eis-inputs], and run the pipeline again."
            )
        super().promote_file(source, target)

    def _package_header(self, model: str, year: int | None, versions: set[str], context: Context) -> dict[str, Any]:
        if self.year not in (None, year):
            raise InputError(
                f"The year {self.year} was asked for, but the databases are of {year}. Correct or leave out --year."
            )
        if len(versions) > 1 and not self.model_version:
            raise InputError(
                f"The databases are for {' and '.join(sorted(versions))}, and a package names one model version. "
                "Take the older ones to MOVES5 with --transform upgrade."
            )
        stated = pl.DataFrame({"year": [year], "category": [model.capitalize()], "model_name": ["MOVES"]})
        stated = stated.with_columns(model_version=pl.lit(self.model_version or max(versions)))
        header = self._header(Dataset("inventory", {"header": stated}), context)
        return header | {"data_file": f"{model}_databases_{year}.zip"}

    def _documents(self, production: bool, context: Context) -> dict[str, Path]:
        if (self.qa_report or self.checklist) and not self.category:
            models = {model for batch in context.result for model in batch.table("databases", "model")["model"]}
            if len(models) > 1:
                raise InputError(
                    "Onroad and nonroad databases each have their own QA report and checklist. "
                    "Make one package with --category Onroad, and one with --category Nonroad."
                )
        single = {"qa_report": self.qa_report, "checklist": self.checklist}
        given = {name: [path] if path else [] for name, path in single.items()}
        return documents_of(given | {"documentation": list(self.documentation)}, production, context)


def _versions(data: Dataset) -> set[str]:
    """The MOVES that each database is for: the one asked for, else MOVES4 where its ages end at 30."""
    oldest = dict(
        data.table("sourcetypeagedistribution", "database", "ageID").group_by("database").agg(pl.max("ageID")).rows()
    )
    asked = data.table("databases", "database", "moves_version")["database", "moves_version"].rows()
    return {f"MOVES{version or (4 if oldest.get(database) == 30 else 5)}" for database, version in asked}


def _by_model(data: Dataset) -> Iterator[tuple[str, Dataset]]:
    for name, rows in data.tables.items():
        for column in ("database", *_NEVER_BLANK.get(name, ())):
            if rows[column].has_nulls():
                raise InputError(f"A row of {name} has no {column}. Fix the reader or transform that left it out.")
    groups = data.table("databases", "database", "model").partition_by("model", as_dict=True)
    for (model,), databases in groups.items():
        if len(groups) == 1:
            yield str(model), data
            continue
        own = pl.col("database").is_in(databases["database"].to_list())
        yield str(model), attrs.evolve(data, tables={name: rows.filter(own) for name, rows in data.tables.items()})


def _renamed(data: Dataset, context: Context) -> Dataset:
    """The checks see the names that EPA will see. One that states another county or year stays, for them to find."""
    names = []
    for database in databases_in(data):
        names.append(name := database.epa_name(context.now) or database.name)
        if name != database.name:
            context.notice(f"{database.database} is named {name} in the package, by EPA's rule.")
    return data.replace(databases=data["databases"].with_columns(name=pl.Series(names, dtype=pl.String)))


def _write_inner(
    path: Path, batches: Iterable[Dataset], names: Mapping[str, str], documents: Mapping[str, Path], context: Context
) -> None:
    done, copies = 0, path.with_name("copies")
    with zipfile.ZipFile(path, "w") as archive, Folders() as folders:
        for batch in batches:
            for database in databases_in(batch):
                folders.copy(database, copies / names[database.database])
            require_as_checked(copies, batch, names, context)
            for name in sorted(file.relative_to(copies).as_posix() for file in copies.glob("*/*")):
                _add(archive, name, copies / name, context.now)
            shutil.rmtree(copies)
            done += batch["databases"].height
            context.progress(path.name, done, len(names))
        for name, document in documents.items():
            _add(archive, name, document, context.now)
        if folders.left_out:
            context.notice(f"Not packed, as they are not part of a database: {some(folders.left_out)}.")


def _add(archive: zipfile.ZipFile, name: str, path: Path, now: datetime) -> None:
    member = zip_member(name, now)
    member.file_size = path.stat().st_size  # from which zipfile chooses Zip64
    with path.open("rb") as file, archive.open(member, "w") as packed:
        shutil.copyfileobj(file, packed)
