"""The five tables of a calculation: what each holds, and how it is told from the others."""

from __future__ import annotations

from functools import partial

import attrs
import polars as pl

from moves_etl import Column, DeclaredTable, Table
from moves_etl.domain.codes.words import code_of, parse_unit_and_time
from moves_etl.domain.fields import fold
from moves_etl.domain.quantities import measure_of
from moves_etl.tables.declared.headings import COUNTY_NAME, find_headings
from moves_etl.tables.declared.rows import IS_STATE, refuse_row
from moves_etl.tables.declared.sheets import has_required_columns


def _parse_yearly_unit(text: str) -> str | None:
    unit, time = parse_unit_and_time(text)
    if time == "day":
        raise ValueError(f"{text!r} is for each day. Give the amounts of the whole year.")
    return unit


def _parse_factor_unit(text: str) -> str:
    """The mass and the unit of activity, with a slash between them."""
    mass_text, _, activity_text = text.lower().replace(" per ", "/").partition("/")
    mass_unit = code_of("unit", mass_text.strip())
    activity_unit = _parse_yearly_unit(activity_text.strip())
    if mass_unit and activity_unit:
        kind, _ = measure_of(mass_unit)
        if kind == "mass":
            return f"{mass_unit}/{activity_unit}"
    raise ValueError(f"{text!r} is no factor unit. Write a mass for a unit of activity, such as LB/E3GAL.")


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
            parse=_parse_yearly_unit,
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
        Column(
            "factor_unit",
            aliases=["factor units", "EF units", "unit", "units"],
            required=True,
            parse=_parse_factor_unit,
        ),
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


def identify_table(table: Table) -> DeclaredTable | None:
    """By its name, and else by its columns. Only its name tells a table of point sources from the activity."""
    fitting_kinds = [kind for kind in KINDS if has_required_columns(table, kind)]
    named_kind = next((kind for kind in KINDS if fold(table.name).startswith(kind.name.rstrip("s"))), None)
    if not fitting_kinds or named_kind in fitting_kinds:
        return named_kind
    return fitting_kinds[0]


def list_factor_headings(table: Table) -> list[str]:
    """In a table of activity that has its factors beside it: the headings of those, such as `NOx (lb/MMCF)`."""
    if not has_required_columns(table, ACTIVITY) or not has_required_columns(table, FACTORS):
        return []
    headings = find_headings(FACTORS, table.columns)
    if any(heading.code and not heading.unit for heading in headings):  # a bare `NOx` may head emissions
        return []
    activity_texts = {heading.text for heading in find_headings(ACTIVITY, table.columns)}
    return [heading.text for heading in headings if heading.text not in activity_texts]


def list_activity_headings(table: Table) -> list[str]:
    """In a table of activity that has its factors beside it: the headings that are of the activity alone."""
    if not list_factor_headings(table):
        return []
    shared_columns = (*_CELL, "year", COUNTY_NAME.name)
    headings = find_headings(ACTIVITY, table.columns)
    return [heading.text for heading in headings if heading.column.name not in shared_columns]


def add_states(rows: pl.DataFrame, kind: DeclaredTable) -> pl.DataFrame:
    """Give each county its `state`. The row of a whole state is left with no county."""
    county_state = pl.col("county").str.head(2)
    if kind is SHARES:
        refuse_row(rows, IS_STATE, "county {county} is a whole state. Give a weight for each of its counties.")
        return rows.with_columns(state=county_state)
    if not kind.rules:
        refuse_row(
            rows, pl.coalesce("county", "state").is_null(), "the row has no county and no state. Give one of them."
        )
    refuse_row(rows, county_state != pl.col("state"), "county {county} is not in the state {state}. Correct one.")
    has_wildcard = pl.any_horizontal(pl.col(kind.key).str.contains("[*?]"))
    refuse_row(rows, has_wildcard, f"a table of {kind.name} takes no * or ?. Give each code a row of its own.")
    return rows.with_columns(state=pl.coalesce(county_state, "state"), county=pl.when(~IS_STATE).then("county"))
