"""Each parser as a function of bytes, with its seeds. Any error but an InputError is a fault of ours."""

import io
import json
import zipfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import openpyxl

import moves_etl
from moves_etl.cli import exports as exports_command
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.pipeline.job_file import load_job, salvage_job
from moves_etl.pipeline.sources.finding import batches_of, find_readings
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.publish.exports import Exports
from moves_etl.publish.history import history
from moves_etl.publish.pipeline_copy import without_secrets
from moves_etl.tables.dumps.contents import _scan
from moves_etl.tables.moves.forms import form_of
from moves_etl.tables.moves.runspec import read_runspec
from moves_etl_eis.codes.importing import import_lists
from moves_etl_eis.codes.reference import Codes

ROOT = Path(__file__).parents[1]
SAMPLES, STORED = ROOT.parent / "shared" / "samples", ROOT / "fixtures" / "stored"
_CUT = b"\n--next file--\n"
_RUN = "20261224T000000Z-0001"
_FIELDS = {name: moves_etl.FIELDS[name] for name in ("county", "scc", "year", "emissions", "start_date", "period")}
_TABLE = 'county,scc,year,emissions,start_date,note\n36109,2104008100,2023,"1,200.5",2023-01-31,a\n1001,5,2023,1e-3,,\n'
_DUMP = b"""-- MariaDB dump 10
/*!40101 SET @OLD_SQL_MODE=@@SQL_MODE */;
USE `a`;
CREATE TABLE `year` (`yearID` smallint(6) NOT NULL, b char(1) DEFAULT 'x', c float, d datetime, e bit(1), f blob,
 g decimal(5,2), PRIMARY KEY (`yearID`), UNIQUE KEY k (b(1), c));
INSERT INTO `year` VALUES (2023,'Y',1.5e3,'2023-01-01 00:00:00',b'1',0x41,1.25),(1,'\\'',NULL,NULL,NULL,_binary 'a',0);
/*!40101 SET SQL_MODE=@OLD_SQL_MODE */;
"""
_PIPELINE = b"""version = 1
reports = ["a.json"]
[[read]]
source = "mysql://a:${PATH}@b/c"
runs = [1]
[[transform]]
plugin = "periods"
[check]
waive = { "361" = { reason = "a", counties = ["36103"], sccs = [1] }, "1" = "b" }
levels = { "613" = "critical" }
[options.periods]
ozone_months = "6,7"
[options.eis]
year = 2023
[[write]]
path = 'a.zip'
[publish]
directory = "exports"
keep = 3
"""
_registry = cache(Registry)


def _saved(path: Path, content: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def _read_tables(path: Path) -> None:
    for table in moves_etl.open_tables(path, _FIELDS):
        table.read(_FIELDS, keep_unparsed=True)
        list(table.rows())


def _read_with(reader: str, path: Path) -> None:
    session = Session(_registry())
    with session.cleanup:
        for reading in find_readings([Step(plugin=reader, place=str(path))], session):
            list(batches_of(reading, session))


def _read_database(path: Path) -> None:
    form = form_of(source := moves_etl.Source(str(path)))
    for database in form.databases(source):
        with form.open_tables(database) as tables:
            for table in tables:
                table.declared()
                list(table.typed_rows(table.columns))


@cache
def _workbook() -> dict[str, bytes]:
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (list(_FIELDS), [36109, "2104008100", 2023, 1.5, "2023-01-31", "A"], ["n/a", True, None, 0.5]):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def xlsx(content: bytes, folder: Path) -> None:
    with zipfile.ZipFile(folder / "a.xlsx", "w") as archive:
        for name, part in _workbook().items():
            archive.writestr(name, content if "sheet1" in name else part)
    _read_tables(folder / "a.xlsx")


def pipeline(content: bytes, folder: Path) -> None:
    salvage_job(path := _saved(folder / "a.toml", content))
    job = load_job(path)
    without_secrets(job.text, _registry())
    session = Session(_registry(), job.settings)
    session.options(GateOptions).waivers()
    for cls in _registry().option_classes():
        if any(name.startswith(f"{cls.name}.") for name in job.settings) and cls.name != "notify":
            session.options(cls)


def myisam(content: bytes, folder: Path) -> None:
    for extension, part in zip(("frm", "MYI", "MYD"), [*content.split(_CUT), b"", b""], strict=False):
        _saved(folder / "db" / f"a.{extension}", part)
    _read_database(folder / "db")


def dump(content: bytes, folder: Path) -> None:
    _scan.cache_clear()
    _read_database(_saved(folder / "a.sql", content))


def codes(content: bytes, folder: Path) -> None:
    """An export of a list, or with its first line a list as it is stored."""
    for old in folder.glob("lists/*"):
        old.unlink()
    if content.startswith(b"# "):
        _saved(folder / "lists" / "scc.codes.csv", content)
    else:
        import_lists([_saved(folder / "a.csv", content)], folder / "lists", None, None)
    for path in folder.glob("lists/*"):
        Codes(directory=folder / "lists").table(path.name.partition(".")[0])


def manifest(content: bytes, folder: Path) -> None:
    _saved(folder / _RUN / "manifest.json", content)
    for entry in history(Exports(folder)):
        list(exports_command._lines(entry))


def _myisam_seeds() -> Iterator[bytes]:
    with zipfile.ZipFile(next(SAMPLES.glob("county-qa/*.zip"))) as archive:
        files = {Path(name).name: archive.read(name) for name in archive.namelist()}
    files |= {path.name: path.read_bytes() for path in SAMPLES.glob("utah-county-input/*/auditlog.*")}
    for table in ("year", "county", "fuelusagefraction", "auditlog"):
        yield _CUT.join(files[f"{table}.{extension}"] for extension in ("frm", "MYI", "MYD"))


def _starts(folder: Path, pattern: str, lines: int | None = None) -> list[bytes]:
    return [b"".join(path.read_bytes().splitlines(keepends=True)[:lines]) for path in sorted(folder.glob(pattern))]


def _submissions() -> list[bytes]:
    with zipfile.ZipFile(STORED / "exports-1" / _RUN / "onroad.zip") as archive:
        return [archive.read("onroad.xml"), *_starts(SAMPLES, "cers/*.xml")]


def _manifests() -> list[bytes]:
    whole = json.loads((STORED / "exports-1" / _RUN / "manifest.json").read_bytes())
    waiver = {"id": "1", "reason": "a", "findings": 1, "counties": [], "sccs": [], "export": "b"}
    change = [{**whole["ledger"][0], "year": None, "percent": 1.5}]
    lean = whole | {"inputs": [], "runs": [], "options": {}, "plugins": {}, "files": {}}
    later = lean | {"waivers": [waiver], "earlier_waivers": [waiver], "change": change, "command_line": {"a": "b"}}
    return [json.dumps(one, separators=(",", ":")).encode() for one in (lean, later)]


Target = tuple[Callable[[bytes, Path], object], Callable[[], Iterator[bytes] | list[bytes]]]
TARGETS: dict[str, Target] = {
    "csv": (
        lambda content, folder: _read_tables(_saved(folder / "a.csv", content)),
        lambda: [_TABLE.encode(), _TABLE.replace(",", ";").encode("utf-16"), f"A title\n\n# a\n{_TABLE}".encode()],
    ),
    "xlsx": (xlsx, lambda: [part for name, part in _workbook().items() if "sheet1" in name]),
    "pipeline": (pipeline, lambda: [_PIPELINE]),
    "runspec": (
        lambda content, folder: read_runspec(_saved(folder / "a.mrs", content)),
        lambda: _starts(SAMPLES, "tompkins-2022/*.xml") + _starts(SAMPLES, "short-runs/nr-logging-county/*.mrs"),
    ),
    "myisam": (myisam, _myisam_seeds),
    "dump": (dump, lambda: [_DUMP]),
    "cers": (lambda content, folder: _read_with("cers", _saved(folder / "a.xml", content)), _submissions),
    "ff10": (
        lambda content, folder: _read_with("ff10", _saved(folder / "a.csv", content)),
        lambda: [text.replace(b"CANADA", b"US").replace(b"Canada", b"US") for text in _starts(SAMPLES, "ff10/*", 25)],
    ),
    "codes": (codes, lambda: _starts(SAMPLES.parent, "eis/codes/*.csv", 4) + _starts(STORED, "codes-1/scc*")),
    "manifest": (manifest, _manifests),
}
