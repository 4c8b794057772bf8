"""Makes inventories of the compact rows that fixtures/eis/README.md describes, and runs the pipeline on them."""

import re
import tomllib
from pathlib import Path

import polars as pl

import moves_etl
from moves_etl import FIELDS, INVENTORY, Dataset
from moves_etl_eis.codes.reference import Codes

CLEAN = {
    "county": "36109",
    "scc": "2104004000",
    "period": "A",
    "year": 2017,
    "pollutant": "NOX",
    "emissions": 10,
    "unit": "TON",
    "method": "8",
    "activity": 5,
    "activity_unit": "E3GAL",
    "activity_type": "I",
    "material": "44",
    "source": "case.xml",
}
SETTINGS = ("profile", "jurisdiction", "table", "unread")
CASES = {
    id: cases
    for path in sorted((Path(__file__).parents[2] / "fixtures" / "eis").glob("*.toml"))
    for id, cases in tomllib.loads(path.read_text(encoding="utf-8")).items()
}
LIMITS = {"critical_min": 1.0, "critical_max": 1000.0, "moderate_min": 5.0, "moderate_max": 100.0}
USERS_TABLES = {
    "tract": pl.DataFrame({"code": ["36109000100"]}),
    "block": pl.DataFrame({"code": ["361090001001000"]}),
    "shape": pl.DataFrame({"code": ["20001"]}),
    "limits": pl.DataFrame([{"scc": "2104004000", "pollutant": "NOX"} | LIMITS]),
}


class Unread(str):
    """The text of a cell that could not be read."""


def give_users_tables(monkeypatch):
    built_in = Codes.table
    monkeypatch.setattr(Codes, "table", lambda self, name: USERS_TABLES.get(name, built_in(self, name)))


def find_table(field):
    """The table that a field goes to. Of several, the emissions; none for a key, which goes to all."""
    if field in INVENTORY.tables["emissions"].key:
        return None
    return next((name for name in ("emissions", *INVENTORY.tables) if field in INVENTORY.tables[name].fields), None)


def inventory(*rows):
    tables = {}
    for line, changes in enumerate(rows, 1):
        row = {field: value for field, value in (CLEAN | changes).items() if field not in SETTINGS}
        row |= {field: Unread(text) for field, text in changes.get("unread", {}).items()}
        details = {field for field in changes if field == "road_type"}
        if header := {field: row[field] for field in row if find_table(field) == "header" and field != "year"}:
            tables.setdefault("header", []).append(dict(_make_cell(*item) for item in header.items()))
        names = [changes["table"]] if "table" in changes else {find_table(field) for field in row} - {None, "header"}
        for name in names:
            shape = INVENTORY.tables[name]
            fields = {*shape.key, *shape.fields, "source", "year"}
            fields |= details if name == changes.get("table", "emissions") else set()
            cells = dict(_make_cell(field, value) for field, value in row.items() if field in fields)
            tables.setdefault(name, []).append(dict.fromkeys(shape.required) | cells | {"line": line})
    return Dataset("inventory", {name: frame(rows) for name, rows in tables.items()})


def frame(rows):
    columns = dict.fromkeys(column for row in rows for column in row)
    return pl.DataFrame(rows, schema={name: FIELDS[name].dtype if name in FIELDS else pl.String for name in columns})


def _make_cell(field, value):
    if isinstance(value, Unread):
        return FIELDS[field].unparsed, str(value)
    if value == "":
        return field, None
    if isinstance(value, str) and (long := re.fullmatch(r"(.)\*(\d+)", value)):
        return field, long[1] * int(long[2])
    if isinstance(value, str) and FIELDS[field].dtype != pl.String:
        return FIELDS[field].unparsed, value
    return field, value


def convert(data, output, *, writer=None, waive=(), **options):
    options = {"user_id": "demo", "program_system_code": "NYDEC"} | options
    settings = {f"eis.{name}": value for name, value in options.items() if value} | {"check.waive": list(waive)}
    return moves_etl.convert(data, output, writer=writer, options=settings)


def validate(data, options=()):
    return moves_etl.validate(data, options=dict(options))
