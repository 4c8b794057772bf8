"""Makes a county's populations and age distributions from its registrations."""

from __future__ import annotations

from pathlib import Path

import polars as pl

from moves_etl.domain.vehicles import SOURCE_TYPES
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_county.checks.ids import known_ids
from moves_etl_county.database.versions import AGE_TABLE
from moves_etl_county.prepare.codes import FUEL, SOURCE_TYPE, Crosswalk
from moves_etl_county.prepare.draft import Draft, name_ids
from moves_etl_county.prepare.tables import REGISTRATIONS, Scope

_POPULATION_TABLE = "sourcetypeyear"
_FIRST_CAR = 1885
_TYPE, _COUNT = ["sourceTypeID"], pl.col("count")


def read_registrations(path: Path, crosswalk: Crosswalk, scope: Scope) -> tuple[pl.DataFrame, float]:
    """The rows with MOVES's IDs, and all the vehicles that the file has."""
    rows = scope.read(path, REGISTRATIONS)
    refuse_row(
        rows,
        ~pl.col("model_year").is_between(_FIRST_CAR, max(known_ids("modelYearID"))),
        "{model_year} is no model year. Write it with its four digits. Spread vehicles of unknown age over real years.",
    )
    total = float(rows["count"].sum())
    rows = crosswalk.translate(scope.mark_other_counties(rows), "registrations", "source_type", SOURCE_TYPE, ["count"])
    rows = crosswalk.translate(rows, "registrations", "fuel", FUEL, ["count"])
    return rows.rename({"source_type": "sourceTypeID", "fuel": "fuelTypeID"}), total


def find_age(draft: Draft) -> pl.Expr:
    """Next year's models are on sale already, and count as new. The last age holds all older vehicles."""
    return (draft.year - pl.col("model_year")).clip(0, draft.oldest_age)


def apply_registrations(draft: Draft, rows: pl.DataFrame) -> float:
    """Returns the vehicles of the registered types, as worked back from the tables that were made."""
    populations = rows.group_by(_TYPE).agg(sourceTypePopulation=_COUNT.sum())
    new_rows = populations.with_columns(yearID=draft.year, salesGrowthFactor=0.0, migrationrate=0.0)
    draft.replace_groups(_POPULATION_TABLE, new_rows, _TYPE)

    filled = populations.filter(pl.col("sourceTypePopulation") > 0)
    counts = rows.group_by(*_TYPE, ageID=find_age(draft)).agg(_COUNT.sum())
    ages = filled.join(pl.DataFrame({"ageID": range(draft.oldest_age + 1)}), how="cross")
    ages = ages.join(counts, on=[*_TYPE, "ageID"], how="left")
    ages = ages.with_columns(yearID=draft.year, ageFraction=_COUNT.fill_null(0.0) / pl.col("sourceTypePopulation"))
    draft.replace_groups(AGE_TABLE, ages, _TYPE)

    _note_fleet(draft, rows, set(filled["sourceTypeID"]))
    written = draft.rows(_POPULATION_TABLE).join(filled, on=_TYPE, how="semi").join(draft.rows(AGE_TABLE), on=_TYPE)
    return float((written["sourceTypePopulation"] * written["ageFraction"]).sum())


def _note_fleet(draft: Draft, rows: pl.DataFrame, filled_types: set[int]) -> None:
    listed_types, model_years = set(rows["sourceTypeID"]), rows.filter(_COUNT > 0)["model_year"]
    if other_types := SOURCE_TYPES.keys() - listed_types:
        names = name_ids("source type", other_types)
        draft.notes.append(f"no registrations of {names}: the base's populations and ages are kept.")
    if empty_types := listed_types - filled_types:
        names = name_ids("source type", empty_types)
        draft.notes.append(f"0 vehicles of {names}: the population is 0, and the base's ages are kept.")
    if (model_years > draft.year).any():
        draft.notes.append(f"model years after {draft.year} count as age 0.")
    if (model_years < draft.year - draft.oldest_age).any():
        draft.notes.append(f"model years before {draft.year - draft.oldest_age} count as age {draft.oldest_age}.")
