"""Each parser as a function of bytes and a folder for its files. Any error but an InputError is a fault of ours."""

import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import moves_etl
from fuzz import seeds
from moves_etl.cli.exports_output import describe_run
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.pipeline.job_file import load_job, salvage_job
from moves_etl.pipeline.sources.discovery import find_readings, read_batches
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.publish.exports import Exports
from moves_etl.publish.history import history
from moves_etl.publish.pipeline_copy import without_secrets
from moves_etl.tables.dumps.contents import _scan
from moves_etl.tables.moves.forms import form_of
from moves_etl.tables.moves.runspec import read_runspec
from moves_etl_eis.codes.importing import import_lists
from moves_etl_eis.codes.reference import Codes

_FIELDS = {column: moves_etl.FIELDS[column] for column in seeds.COLUMNS}
_load_registry = cache(Registry)


class Target(NamedTuple):
    parse: Callable[[bytes, Path], None]
    list_seeds: Callable[[], list[bytes]]


def _save_file(path: Path, content: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def _read_tables(path: Path) -> None:
    for table in moves_etl.open_tables(path, _FIELDS):
        table.read(_FIELDS, keep_unparsed=True)
        list(table.rows())


def _run_reader(reader: str, path: Path) -> None:
    session = Session(_load_registry())
    with session.cleanup:
        for reading in find_readings([Step(plugin=reader, place=str(path))], session):
            list(read_batches(reading, session))


def _read_database(path: Path) -> None:
    source = moves_etl.Source(str(path))
    form = form_of(source)
    for database in form.databases(source):
        with form.open_tables(database) as tables:
            for table in tables:
                table.declared()
                list(table.typed_rows(table.columns))


def parse_csv(content: bytes, folder: Path) -> None:
    _read_tables(_save_file(folder / "a.csv", content))


def parse_sheet(content: bytes, folder: Path) -> None:
    """The content is the XML of the one sheet in a sound workbook."""
    members = seeds.make_workbook() | {seeds.SHEET_MEMBER: content}
    with zipfile.ZipFile(folder / "a.xlsx", "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    _read_tables(folder / "a.xlsx")


def parse_pipeline(content: bytes, folder: Path) -> None:
    path = _save_file(folder / "a.toml", content)
    registry = _load_registry()
    salvage_job(path)
    job = load_job(path)
    without_secrets(job.text, registry)
    session = Session(registry, job.settings)
    session.options(GateOptions).waivers()
    for cls in registry.option_classes():
        has_settings = any(setting.startswith(f"{cls.name}.") for setting in job.settings)
        if has_settings and cls.name != "notify":
            session.options(cls)


def parse_runspec(content: bytes, folder: Path) -> None:
    read_runspec(_save_file(folder / "a.mrs", content))


def parse_myisam(content: bytes, folder: Path) -> None:
    parts = iter(content.split(seeds.FILE_SEPARATOR))
    for extension in seeds.MYISAM_EXTENSIONS:
        _save_file(folder / "db" / f"a.{extension}", next(parts, b""))
    _read_database(folder / "db")


def parse_dump(content: bytes, folder: Path) -> None:
    _scan.cache_clear()  # two inputs may have the same path, size and time
    _read_database(_save_file(folder / "a.sql", content))


def parse_submission(content: bytes, folder: Path) -> None:
    _run_reader("cers", _save_file(folder / "a.xml", content))


def parse_flat_file(content: bytes, folder: Path) -> None:
    _run_reader("ff10", _save_file(folder / "a.csv", content))


def parse_code_list(content: bytes, folder: Path) -> None:
    """Content that starts with a comment is a list as we store it. Any other is an export from EIS."""
    lists = folder / "lists"
    for earlier_list in lists.glob("*"):
        earlier_list.unlink()
    if content.startswith(b"# "):
        _save_file(lists / "scc.codes.csv", content)
    else:
        import_lists([_save_file(folder / "a.csv", content)], lists, None, None)
    for path in lists.glob("*"):
        Codes(directory=lists).table(path.name.partition(".")[0])


def parse_manifest(content: bytes, folder: Path) -> None:
    _save_file(folder / seeds.RUN_NAME / "manifest.json", content)
    for entry in history(Exports(folder)):
        describe_run(entry)


TARGETS = {
    "csv": Target(parse_csv, seeds.csv_tables),
    "xlsx": Target(parse_sheet, seeds.sheets),
    "pipeline": Target(parse_pipeline, seeds.pipelines),
    "runspec": Target(parse_runspec, seeds.runspecs),
    "myisam": Target(parse_myisam, seeds.myisam_tables),
    "dump": Target(parse_dump, seeds.dumps),
    "cers": Target(parse_submission, seeds.submissions),
    "ff10": Target(parse_flat_file, seeds.flat_files),
    "codes": Target(parse_code_list, seeds.code_lists),
    "manifest": Target(parse_manifest, seeds.manifests),
}
