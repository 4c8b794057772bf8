"""The sound inputs from which the fuzzer starts, for each target."""

import io
import json
import zipfile
from functools import cache
from pathlib import Path

import openpyxl

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
SAMPLES = SHARED / "samples"
STORED = ROOT / "fixtures" / "stored"
RUN_NAME = "20261224T000000Z-0001"
COLUMNS = ("county", "scc", "year", "emissions", "start_date", "period")
SHEET_MEMBER = "xl/worksheets/sheet1.xml"
MYISAM_EXTENSIONS = ("frm", "MYI", "MYD")
FILE_SEPARATOR = b"\n--next file--\n"  # joins a table's three files into one input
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


def _read_files(folder: Path, pattern: str, most_lines: int | None = None) -> list[bytes]:
    paths = sorted(folder.glob(pattern))
    return [b"".join(path.read_bytes().splitlines(keepends=True)[:most_lines]) for path in paths]


@cache
def make_workbook() -> dict[str, bytes]:
    """The members of a small workbook's zip."""
    book = openpyxl.Workbook()
    book.active.append(COLUMNS)
    book.active.append([36109, "2104008100", 2023, 1.5, "2023-01-31", "A"])
    book.active.append(["n/a", True, None, 0.5])
    content = io.BytesIO()
    book.save(content)
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def csv_tables() -> list[bytes]:
    return [_TABLE.encode(), _TABLE.replace(",", ";").encode("utf-16"), f"A title\n\n# a\n{_TABLE}".encode()]


def sheets() -> list[bytes]:
    return [make_workbook()[SHEET_MEMBER]]


def pipelines() -> list[bytes]:
    return [_PIPELINE]


def runspecs() -> list[bytes]:
    return _read_files(SAMPLES, "tompkins-2022/*.xml") + _read_files(SAMPLES, "short-runs/nr-logging-county/*.mrs")


def myisam_tables() -> list[bytes]:
    with zipfile.ZipFile(next(SAMPLES.glob("county-qa/*.zip"))) as archive:
        files = {Path(name).name: archive.read(name) for name in archive.namelist()}
    files |= {path.name: path.read_bytes() for path in SAMPLES.glob("utah-county-input/*/auditlog.*")}
    return [
        FILE_SEPARATOR.join(files[f"{table}.{extension}"] for extension in MYISAM_EXTENSIONS)
        for table in ("year", "county", "fuelusagefraction", "auditlog")
    ]


def dumps() -> list[bytes]:
    return [_DUMP]


def submissions() -> list[bytes]:
    with zipfile.ZipFile(STORED / "exports-1" / RUN_NAME / "onroad.zip") as archive:
        return [archive.read("onroad.xml"), *_read_files(SAMPLES, "cers/*.xml")]


def flat_files() -> list[bytes]:
    """Some samples are Canadian, which the reader would refuse at once."""
    samples = _read_files(SAMPLES, "ff10/*", most_lines=25)
    return [sample.replace(b"CANADA", b"US").replace(b"Canada", b"US") for sample in samples]


def code_lists() -> list[bytes]:
    return _read_files(SHARED, "eis/codes/*.csv", most_lines=4) + _read_files(STORED, "codes-1/scc*")


def manifests() -> list[bytes]:
    """A stored manifest without its long parts, and the same with the keys of later releases."""
    stored = json.loads((STORED / "exports-1" / RUN_NAME / "manifest.json").read_bytes())
    short = stored | {"inputs": [], "runs": [], "options": {}, "plugins": {}, "files": {}}
    waiver = {"id": "1", "reason": "a", "findings": 1, "counties": [], "sccs": [], "export": "b"}
    change = {**stored["ledger"][0], "year": None, "percent": 1.5}
    later = short | {"waivers": [waiver], "earlier_waivers": [waiver], "change": [change], "command_line": {"a": "b"}}
    return [json.dumps(manifest, separators=(",", ":")).encode() for manifest in (short, later)]
