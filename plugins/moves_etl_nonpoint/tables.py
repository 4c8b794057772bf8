"""The five tables of a calculation: what each holds, and how it is told from the others."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Column, DeclaredTable, Table, open_tables
from moves_etl.domain.codes.words import code_of, unit_and_time
from moves_etl.domain.fields import fold
from moves_etl.domain.quantities import measure_of
from moves_etl.tables.declared.headings import COUNTY_NAME, find_headings, known_headings
from moves_etl.tables.declared.rows import IS_STATE, refuse
from moves_etl.tables.declared.sheets import fits

_SERVER_FILES = (".frm", ".myd", ".myi", ".opt")  # not worth opening in each of a thousand databases


def _yearly_unit(text: str) -> str | None:
    unit, per = unit_and_time(text)
    if per == "day":
        raise ValueError(f"{text!r} is for each day. Give the amounts of the whole year.")
    return unit


def _factor_unit(text: str) -> str:
    """The mass and the unit of activity, with a slash between them."""
    mass, _, per = text.lower().replace(" per ", "/").partition("/")
    units = code_of("unit", mass.strip()), _yearly_unit(per.strip())
    if not units[0] or not units[1] or measure_of(units[0])[0] != "mass":
        raise ValueError(f"{text!r} is no factor unit. Write a mass for a unit of activity, such as LB/E3GAL.")
    return f"{units[0]}/{units[1]}"


_SCC = Column("scc", required=True, codes="scc")
_PLACE = Column("county", codes="county"), Column("state", codes="state")
_YEAR = Column("year")
_POLLUTANT = Column("pollutant", required=True, codes="pollutant", parse=partial(code_of, "pollutant"))
_CELL = ("state", "county", "scc")

ACTIVITY = DeclaredTable(
    "activity",
    [
        _SCC,
        Column("activity", aliases=["throughput"], required=True, scale="amount", unit="activity_unit"),
        Column(
            "activity_unit",
            aliases=["unit", "units", "uom", "activity units", "throughput unit", "throughput units"],
            required=True,
            parse=_yearly_unit,
        ),
        *_PLACE,
        Column("material", codes="material"),
        Column("activity_type", codes="activity_type"),
        _YEAR,
    ],
    key=_CELL,
    one_year=True,
)
POINT = attrs.evolve(ACTIVITY, name="point", has_parts=True, remarks=("facility", "plant", "site", "id"))
FACTORS = DeclaredTable(
    "factors",
    [
        _SCC,
        attrs.evolve(_POLLUTANT, across="factor"),
        Column("factor", aliases=["emission factor", "EF"], required=True, scale="amount", unit="factor_unit"),
        Column("factor_unit", aliases=["factor units", "EF units", "unit", "units"], required=True, parse=_factor_unit),
        *_PLACE,
        Column("method", codes="method"),
        _YEAR,
    ],
    key=(*_CELL, "pollutant"),
    rules=True,
    one_year=True,
    remarks=("date", "section", "rating"),
)
SHARES = DeclaredTable(
    "shares",
    [
        Column("county", required=True, codes="county"),
        Column("weight", "number", aliases=["households", "population"], required=True, scale="amount"),
        Column("scc", codes="scc"),
        _YEAR,
    ],
    key=("county", "scc"),
    one_year=True,
)
CONTROLS = DeclaredTable(
    "controls",
    [
        _SCC,
        _POLLUTANT,
        Column("control_measure", aliases=["control measure code"], required=True, codes="control_measure"),
        Column("efficiency", "number", aliases=["CE", "control efficiency"], required=True, scale="percent"),
        Column("capture_efficiency", aliases=["capture", "CapE"], scale="percent"),
        Column("effectiveness", aliases=["RE", "rule effectiveness"], scale="percent"),
        Column("penetration", aliases=["RP", "rule penetration"], scale="percent"),
        *_PLACE,
        _YEAR,
    ],
    key=FACTORS.key,
    rules=True,
    one_year=True,
)
KINDS = (ACTIVITY, FACTORS, POINT, SHARES, CONTROLS)
_KNOWN = [*known_headings(*KINDS), "emissions"]


def tables_in(path: Path, label: str) -> list[Table]:
    if not path.is_dir():
        return open_tables(path, _KNOWN, label=label)
    files = sorted(file for file in path.iterdir() if file.suffix.lower() not in _SERVER_FILES and file.is_file())
    files = [file for file in files if not file.name.startswith((".", "~$"))]
    return [table for file in files for table in open_tables(file, _KNOWN, label=f"{label}/{file.name}")]


def kind_of(table: Table) -> DeclaredTable | None:
    """By its name, and else by its columns. Only its name tells a table of point sources from the activity."""
    fitting = [kind for kind in KINDS if fits(table, kind)]
    named = [kind for kind in KINDS if fold(table.name).startswith(kind.name.rstrip("s"))]
    if named and (named[0] in fitting or not fitting):
        return named[0]
    return fitting[0] if fitting else None


def factor_headings(table: Table) -> list[str]:
    """Those that can only be of factors, which a table of activity may have beside it, such as `NOx (lb/MMCF)`."""
    headings = find_headings(FACTORS, table.columns)
    if not fits(table, ACTIVITY) or not fits(table, FACTORS) or any(h.code and not h.unit for h in headings):
        return []
    of_activity = {heading.text for heading in find_headings(ACTIVITY, table.columns)}
    return [heading.text for heading in headings if heading.text not in of_activity]


def activity_headings(table: Table) -> list[str]:
    """In a table that has the factors too: those that are of the activity alone."""
    headings = find_headings(ACTIVITY, table.columns) if factor_headings(table) else []
    return [heading.text for heading in headings if heading.column.name not in (*_CELL, "year", COUNTY_NAME.name)]


def with_states(rows: pl.DataFrame, kind: DeclaredTable) -> pl.DataFrame:
    """With each county's `state`, and no county in the row of a whole state."""
    of_county = pl.col("county").str.head(2)
    if kind is SHARES:
        refuse(rows, IS_STATE, "county {county} is a whole state. Give a weight for each of its counties.")
        return rows.with_columns(state=of_county)
    if not kind.rules:
        refuse(rows, pl.coalesce("county", "state").is_null(), "the row has no county and no state. Give one of them.")
    refuse(rows, of_county != pl.col("state"), "county {county} is not in the state {state}. Correct one.")
    has_wildcard = pl.any_horizontal(pl.col(kind.key).str.contains("[*?]"))
    refuse(rows, has_wildcard, f"a table of {kind.name} takes no * or ?. Give each code a row of its own.")
    return rows.with_columns(state=pl.coalesce(of_county, "state"), county=pl.when(~IS_STATE).then("county"))
