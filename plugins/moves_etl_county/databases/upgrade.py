"""Takes MOVES4 inputs to MOVES5, by the method of EPA's Convert_MOVES4_input_to_MOVES5.sql of 2024-09-19."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform
from moves_etl.domain.wording import some
from moves_etl_county.databases.contents import InputTable, Tables, as_dataset, databases_of, edited
from moves_etl_county.databases.defaults import Defaults
from moves_etl_county.databases.fitting import refuse_unfit
from moves_etl_county.databases.reader import CountyReader
from moves_etl_county.databases.shape import NAME
from moves_etl_county.databases.versions import FIRST_YEARS, NEW_LIMIT, OLD_LIMIT, signs_of_moves5, tell_version

_AGES = "sourcetypeagedistribution"
_AGE, _TYPE = pl.col("ageID"), pl.col("sourceTypeID")
# The oldest age of each source type in EPA's national analysis.
_OLDEST = {11: 52, 21: 62, 31: 57, 32: 55, 41: 51, 42: 51, 43: 34, 51: 35, 52: 56, 53: 56, 54: 44, 61: 43, 62: 39}
_LONG_HAUL = [53, 62]
_FUELS = ("avft", "fuelformulation", "fuelsupply", "fuelusagefraction", "nrfuelsupply")
_BY_AGE = ("hotellingagefraction", "starts", "startsageadjustment")


@attrs.frozen
class Upgrade(Transform):
    """Takes MOVES4 county inputs to MOVES5 as EPA's converter does, and names the tables that are left to supply."""

    name = "upgrade"
    takes: ClassVar[tuple[str, ...]] = (NAME,)

    def apply(self, data: Dataset, context: Context) -> Dataset:
        made = [_upgraded(tables, facts, context) for tables, facts in databases_of(data)]
        names = dict.fromkeys(name for database in made for name in database.tables)
        joined = {name: pl.concat([one[name] for one in made if name in one], how="diagonal") for name in names}
        return attrs.evolve(data, tables=joined) if made else data


def _upgraded(tables: Tables, facts: Mapping[str, Any], context: Context) -> Dataset:
    label, filled = facts["database"], {name: table for name, table in tables.items() if table.rows.height}
    own = {name: table for name, table in filled.items() if not table.derived}
    version, evidence = tell_version(own, facts)
    if version == 5:
        context.notice(f"{label} is MOVES5's already, and is not upgraded: {evidence}.")
        return as_dataset(tables, facts)
    for name, sign in signs_of_moves5(own).items():
        context.notice(f"{own.pop(name).label} is MOVES5's already, and is kept: {sign}.")
    changes = list(_changes(own))
    if version is None and changes:
        raise InputError(
            f"{label} does not show whether it is MOVES4's or MOVES5's: {evidence}. Upgrading would empty or change "
            f"{some(name for name, _, _ in changes)}. Pass --moves-version 4 to upgrade it, or 5 to leave it as it is."
        )
    if version is None:
        context.notice(f"{label} has no table that differs between MOVES4 and MOVES5, and is left as it is.")
        return as_dataset(tables, facts)
    reader = context.options(CountyReader)
    defaults = Defaults(reader.defaults, reader.default_tables) if reader.defaults else None
    new = dict(tables)
    for name, rows, words in changes:
        new[name] = attrs.evolve(tables[name], rows=rows)
        context.notice(f"{tables[name].label}: {words}.")
    if _AGES in own:
        new[_AGES] = _with_long_haul(new[_AGES], defaults, context)
    emptied = [name for name in filled if new[name].rows.is_empty()]
    if defaults:
        new = dict(defaults.filling(new, facts, context))
    if fuels := [name for name in emptied if name in _FUELS and new[name].rows.is_empty()]:
        how = "Name them in county.default_tables" if defaults else "Pass --set county.defaults=SOURCE"
        context.notice(f"{label}: only MOVES5's defaults or you can supply {', '.join(fuels)}. {how}, or fill them in.")
    if by_age := [name for name in emptied if name in _BY_AGE and new[name].rows.is_empty()]:
        context.notice(f"{label}: only you can supply {', '.join(by_age)}, for ages to 40. Else MOVES5 uses its own.")
    if "imcoverage" in own:
        context.notice(f"{label}: if imcoverage came from MOVES4's defaults, replace it with MOVES5's.")
    return as_dataset(new, edited(facts) | {"moves_version": 5})


def _changes(tables: Tables) -> Iterator[tuple[str, pl.DataFrame, str]]:
    for name, table in sorted(tables.items()):
        rows = table.rows
        if name in (*_FUELS, *_BY_AGE):
            yield name, rows.clear(), f"its {rows.height:,} rows are left out, as MOVES5 cannot use those of MOVES4"
        elif name == _AGES:
            yield name, _spread(table), f"age {OLD_LIMIT} is spread over the ages to {NEW_LIMIT}"
        elif name == "startsopmodedistribution" and _has(rows, "ageID", OLD_LIMIT) and not _has(rows, "ageID", 31):
            older = pl.DataFrame({"ageID": range(OLD_LIMIT + 1, NEW_LIMIT + 1)})
            copies = rows.filter(ageID=OLD_LIMIT).drop("ageID").join(older, how="cross", maintain_order="left_right")
            yield name, pl.concat([rows, copies], how="diagonal"), f"the ages to {NEW_LIMIT} take age {OLD_LIMIT}'s"
        elif name in ("dayvmtfraction", "hourvmtfraction") and _has(rows, "roadTypeID", 1):
            kept = rows.filter(pl.col("roadTypeID").ne_missing(1))
            yield name, kept, "road type 1 is left out, as MOVES5 does not need it"
        elif (first := FIRST_YEARS.get(name)) and _has(rows, first, 1960):
            yield name, rows.with_columns(pl.col(first).replace(1960, 1950)), "ranges from 1960 now begin in 1950"


def _has(rows: pl.DataFrame, column: str, value: int) -> bool:
    return column in rows.columns and value in rows[column]


def _spread(table: InputTable) -> pl.DataFrame:
    """Age 30 holds all older vehicles. They are laid out on a line that falls to 0 after the type's oldest age."""
    rows = table.rows
    if lacking := [name for name in ("sourceTypeID", "yearID", "ageID", "ageFraction") if name not in rows.columns]:
        raise InputError(f"{table.label} has no column {lacking[0]}, so it cannot be upgraded. Add the column.")
    refuse_unfit(_AGES, rows.with_columns(database=pl.lit(""), source=pl.lit(table.label)))
    if (unknown := rows.filter(~_TYPE.is_in(list(_OLDEST)))).height:
        raise InputError(
            f"{table.label}, row {unknown['line'][0]}: MOVES has no source type {unknown['sourceTypeID'][0]}, so its "
            "ages cannot be upgraded. Correct it."
        )
    span = _TYPE.replace_strict(_OLDEST) + 1 - OLD_LIMIT
    weight = (span - (_AGE - OLD_LIMIT)).clip(0) / (span * (span + 1) / 2)
    ages = pl.DataFrame({"ageID": range(OLD_LIMIT, max(_OLDEST.values()) + 1)})
    spread = (
        rows.filter(ageID=OLD_LIMIT)
        .drop("ageID")
        .join(ages, how="cross", maintain_order="left_right")
        .with_columns(pl.col("ageFraction") * weight, _AGE.clip(upper_bound=NEW_LIMIT))
        .group_by(pl.exclude("ageFraction"), maintain_order=True)
        .sum()
    )
    return pl.concat([rows.filter(_AGE < OLD_LIMIT), spread], how="diagonal").sort(_TYPE, "yearID", _AGE)


def _with_long_haul(table: InputTable, defaults: Defaults | None, context: Context) -> InputTable:
    kinds = " and ".join(map(str, _LONG_HAUL))
    if defaults is None:
        context.notice(
            f"{table.label}: EPA's converter gives the long-haul trucks, {kinds}, MOVES5's default ages. Yours are "
            "kept and spread, as there are no defaults at hand: pass --set county.defaults=SOURCE."
        )
        return table
    source = defaults.table(_AGES)
    years = table.rows["yearID"].unique().to_list()
    theirs = source.rows.filter(_TYPE.is_in(_LONG_HAUL), pl.col("yearID").is_in(years))
    if theirs.filter(ageID=NEW_LIMIT).height < len(_LONG_HAUL) * len(years):
        raise InputError(
            f"{source.label} has no ages to {NEW_LIMIT} for source types {kinds} in {years[0]}. "
            "Name MOVES5's default database in county.defaults."
        )
    context.notice(f"{table.label}: source types {kinds} have MOVES5's default ages, from {source.label}.")
    rows = pl.concat([table.rows.filter(~_TYPE.is_in(_LONG_HAUL)), theirs.drop("line")], how="diagonal")
    return attrs.evolve(table, rows=rows.sort(_TYPE, "yearID", _AGE))
