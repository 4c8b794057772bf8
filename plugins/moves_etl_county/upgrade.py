"""Takes MOVES4 inputs to MOVES5, by the method of EPA's Convert_MOVES4_input_to_MOVES5.sql of 2024-09-19."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.domain.wording import some
from moves_etl_county.database.column_limits import refuse_unfit
from moves_etl_county.database.contents import (
    DatabaseRow,
    InputTable,
    Tables,
    build_dataset,
    mark_edited,
    split_dataset,
)
from moves_etl_county.database.shape import SHAPE
from moves_etl_county.database.versions import (
    AGE_TABLE,
    FIRST_MODEL_YEAR,
    OLDEST_AGE,
    RANGE_START_COLUMNS,
    MovesVersion,
    infer_versions,
)
from moves_etl_county.reading.defaults import DefaultDatabase
from moves_etl_county.reading.reader import CountyReader

_OLD_LIMIT, _NEW_LIMIT = OLDEST_AGE[4], OLDEST_AGE[5]
_AGE, _SOURCE_TYPE = pl.col("ageID"), pl.col("sourceTypeID")
# The oldest age of each source type in EPA's national analysis.
_LAST_AGES = {11: 52, 21: 62, 31: 57, 32: 55, 41: 51, 42: 51, 43: 34, 51: 35, 52: 56, 53: 56, 54: 44, 61: 43, 62: 39}
_LONG_HAUL = [53, 62]
# MOVES5 cannot use MOVES4's rows of these.
_FUEL_TABLES = ("avft", "fuelformulation", "fuelsupply", "fuelusagefraction", "nrfuelsupply")
_TABLES_BY_AGE = ("hotellingagefraction", "starts", "startsageadjustment")


class _Change(NamedTuple):
    """A table's new rows, and words for what was done."""

    rows: pl.DataFrame
    words: str


@attrs.frozen
class Upgrade(Transform):
    """Takes MOVES4 county inputs to MOVES5 as EPA's converter does, and names the tables that are left to supply."""

    name = "upgrade"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)

    def apply(self, data: Dataset, context: Context) -> Dataset:
        databases = list(split_dataset(data))
        # A table of MOVES5's defaults does not make the user's own tables MOVES5's.
        versions = infer_versions(data, skip_derived=True)
        frames_by_table: dict[str, list[pl.DataFrame]] = {}
        for tables, database in databases:
            upgraded = _upgrade_database(tables, database, versions[database["database"]], context)
            for name, rows in upgraded.tables.items():
                frames_by_table.setdefault(name, []).append(rows)
        joined = {name: pl.concat(frames, how="diagonal") for name, frames in frames_by_table.items()}
        return attrs.evolve(data, tables=joined) if databases else data


def _upgrade_database(tables: Tables, database: DatabaseRow, version: MovesVersion, context: Context) -> Dataset:
    label = database["database"]
    _refuse_contradiction(label, version)
    if version.is_sure and version.number == 5:
        context.notice(f"{label} is MOVES5's already, and is not upgraded: {version.explain()}.")
        return build_dataset(tables, database)
    old_tables = {name: table for name, table in tables.items() if table.rows.height and not table.is_derived}
    for name, sign in version.signs[5].items():
        context.notice(f"{old_tables.pop(name).label} is MOVES5's already, and is kept: {sign}.")
    changes = _plan_changes(old_tables)
    if version.is_sure:
        new_tables = _apply_changes(tables, changes, database, context)
        if "imcoverage" in old_tables:
            context.notice(f"{label}: if imcoverage came from MOVES4's defaults, replace it with MOVES5's.")
        return build_dataset(new_tables, mark_edited(database) | {"moves_version": 5})
    if changes:
        raise InputError(
            f"{label} does not show whether it is MOVES4's or MOVES5's: {version.explain()}. Upgrading would empty or "
            f"change {some(changes)}. Pass --moves-version 4 to upgrade it, or 5 to leave it as it is."
        )
    context.notice(f"{label} has no table that differs between MOVES4 and MOVES5, and is left as it is.")
    return build_dataset(tables, database)


def _refuse_contradiction(label: str, version: MovesVersion) -> None:
    if version.is_contradicted:
        raise InputError(
            f"{label} is said to be MOVES{version.stated}'s, but is MOVES{version.by_tables}'s: "
            f"{version.first_sign(version.by_tables)}. --moves-version names the MOVES that the inputs were made for. "
            "Correct it, or leave it out."
        )


def _apply_changes(tables: Tables, changes: dict[str, _Change], database: DatabaseRow, context: Context) -> Tables:
    """The tables as changed, with defaults in the emptied ones as far as the user has supplied those."""
    defaults = context.options(CountyReader).default_database
    new_tables = dict(tables)
    for name, change in changes.items():
        new_tables[name] = attrs.evolve(tables[name], rows=change.rows)
        context.notice(f"{tables[name].label}: {change.words}.")
    if AGE_TABLE in changes:
        new_tables[AGE_TABLE] = _replace_long_haul_ages(new_tables[AGE_TABLE], defaults, context)
    if defaults:
        new_tables = dict(defaults.fill_tables(new_tables, database, context))
    emptied = [name for name in changes if new_tables[name].rows.is_empty()]
    _note_emptied_tables(database["database"], emptied, defaults is not None, context)
    return new_tables


def _note_emptied_tables(label: str, emptied: list[str], has_defaults: bool, context: Context) -> None:
    if fuels := ", ".join(name for name in emptied if name in _FUEL_TABLES):
        remedy = "Name them in county.default_tables" if has_defaults else "Pass --set county.defaults=SOURCE"
        context.notice(f"{label}: only MOVES5's defaults or you can supply {fuels}. {remedy}, or fill them in.")
    if by_age := ", ".join(name for name in emptied if name in _TABLES_BY_AGE):
        context.notice(f"{label}: only you can supply {by_age}, for ages to {_NEW_LIMIT}. Else MOVES5 uses its own.")


def _plan_changes(tables: Tables) -> dict[str, _Change]:
    changes = {name: _upgrade_table(name, table) for name, table in sorted(tables.items())}
    return {name: change for name, change in changes.items() if change}


def _upgrade_table(name: str, table: InputTable) -> _Change | None:
    rows = table.rows
    if name in _FUEL_TABLES or name in _TABLES_BY_AGE:
        return _Change(rows.clear(), f"its {rows.height:,} rows are left out, as MOVES5 cannot use those of MOVES4")
    if name == AGE_TABLE:
        return _Change(_spread_oldest_age(table), f"age {_OLD_LIMIT} is spread over the ages to {_NEW_LIMIT}")
    if name == "startsopmodedistribution" and _has_value(rows, "ageID", _OLD_LIMIT):
        return _Change(_copy_oldest_age(rows), f"the ages to {_NEW_LIMIT} take age {_OLD_LIMIT}'s")
    if name in ("dayvmtfraction", "hourvmtfraction") and _has_value(rows, "roadTypeID", OFF_NETWORK):
        on_roads = rows.filter(pl.col("roadTypeID").ne_missing(OFF_NETWORK))
        return _Change(on_roads, "road type 1 is left out, as MOVES5 does not need it")
    old_start, new_start = FIRST_MODEL_YEAR[4], FIRST_MODEL_YEAR[5]
    if name in RANGE_START_COLUMNS and _has_value(rows, RANGE_START_COLUMNS[name], old_start):
        extended = rows.with_columns(pl.col(RANGE_START_COLUMNS[name]).replace(old_start, new_start))
        return _Change(extended, f"ranges from {old_start} now begin in {new_start}")
    return None


def _has_value(rows: pl.DataFrame, column: str, value: int) -> bool:
    return column in rows.columns and value in rows[column]


def _repeat_oldest_age(rows: pl.DataFrame, ages: range) -> pl.DataFrame:
    """A copy of each row of age 30 for each of these ages."""
    oldest = rows.filter(ageID=_OLD_LIMIT).drop("ageID")
    return oldest.join(pl.DataFrame({"ageID": ages}), how="cross", maintain_order="left_right")


def _copy_oldest_age(rows: pl.DataFrame) -> pl.DataFrame:
    copies = _repeat_oldest_age(rows, range(_OLD_LIMIT + 1, _NEW_LIMIT + 1))
    return pl.concat([rows, copies], how="diagonal")


def _spread_oldest_age(table: InputTable) -> pl.DataFrame:
    """Age 30 holds all older vehicles. They are laid out on a line that falls to 0 after the type's oldest age.

    What lands past age 40 is added to that age.
    """
    _refuse_unspreadable(table)
    age_count = _SOURCE_TYPE.replace_strict(_LAST_AGES) + 1 - _OLD_LIMIT
    height = (age_count - (_AGE - _OLD_LIMIT)).clip(lower_bound=0)
    sum_of_heights = age_count * (age_count + 1) / 2
    spread = _repeat_oldest_age(table.rows, range(_OLD_LIMIT, max(_LAST_AGES.values()) + 1))
    spread = spread.with_columns(pl.col("ageFraction") * (height / sum_of_heights), _AGE.clip(upper_bound=_NEW_LIMIT))
    spread = spread.group_by(pl.exclude("ageFraction"), maintain_order=True).sum()
    younger = table.rows.filter(_AGE < _OLD_LIMIT)
    return pl.concat([younger, spread], how="diagonal").sort(_SOURCE_TYPE, "yearID", _AGE)


def _refuse_unspreadable(table: InputTable) -> None:
    rows = table.rows
    for column in ("sourceTypeID", "yearID", "ageID", "ageFraction"):
        if column not in rows.columns:
            raise InputError(f"{table.label} has no column {column}, so it cannot be upgraded. Add the column.")
    refuse_unfit(AGE_TABLE, rows.with_columns(database=pl.lit(""), source=pl.lit(table.label)))
    unknown = rows.filter(~_SOURCE_TYPE.is_in(list(_LAST_AGES)))
    if unknown.height:
        raise InputError(
            f"{table.label}, row {unknown['line'][0]}: MOVES has no source type {unknown['sourceTypeID'][0]}, so its "
            "ages cannot be upgraded. Correct it."
        )


def _replace_long_haul_ages(table: InputTable, defaults: DefaultDatabase | None, context: Context) -> InputTable:
    source_types = " and ".join(map(str, _LONG_HAUL))
    if defaults is None:
        context.notice(
            f"{table.label}: EPA's converter gives the long-haul trucks, {source_types}, MOVES5's default ages. Yours "
            "are kept and spread, as there are no defaults at hand: pass --set county.defaults=SOURCE."
        )
        return table
    default_table = defaults.read_table(AGE_TABLE)
    years = table.rows["yearID"].unique().to_list()
    default_rows = default_table.rows.filter(_SOURCE_TYPE.is_in(_LONG_HAUL), pl.col("yearID").is_in(years))
    if default_rows.filter(ageID=_NEW_LIMIT).height < len(_LONG_HAUL) * len(years):
        raise InputError(
            f"{default_table.label} has no ages to {_NEW_LIMIT} for source types {source_types} in {years[0]}. "
            "Name MOVES5's default database in county.defaults."
        )
    context.notice(
        f"{table.label}: source types {source_types} have MOVES5's default ages, from {default_table.label}."
    )
    other_rows = table.rows.filter(~_SOURCE_TYPE.is_in(_LONG_HAUL))
    rows = pl.concat([other_rows, default_rows.drop("line")], how="diagonal")
    return attrs.evolve(table, rows=rows.sort(_SOURCE_TYPE, "yearID", _AGE))
