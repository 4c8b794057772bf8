"""Makes a county's fuel shares, the table avft, from its registrations, its base and MOVES's defaults in that order."""

from __future__ import annotations

import polars as pl

from moves_etl.domain.vehicles import ELECTRICITY, FUELS, SOURCE_TYPES
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_county.checks.ids import list_vehicle_fuels
from moves_etl_county.prepare.draft import Draft, name_spans
from moves_etl_county.prepare.fleet import find_age
from moves_etl_county.reading.defaults import DefaultDatabase

AVFT = "avft"
_BATTERY = 30  # an engTechID. Registrations do not tell it from a fuel cell.
_GROUP = ["sourceTypeID", "modelYearID"]
_FUEL = [*_GROUP, "fuelTypeID"]
_COUNT, _FRACTION = pl.col("count"), pl.col("fuelEngFraction")


def mark_unusable_fuels(rows: pl.DataFrame, *, spreads: bool) -> pl.DataFrame:
    """The registrations, with those that can give no fuel share marked as `dropped`."""
    pairs = list_vehicle_fuels().select("sourceTypeID", "fuelTypeID", is_modeled=True).unique()
    rows = rows.join(pairs, on=["sourceTypeID", "fuelTypeID"], how="left", maintain_order="left")
    has_no_fuel = pl.col("fuelTypeID").is_null()
    is_unmodeled = pl.col("is_modeled").is_null() & ~has_no_fuel
    if not spreads:
        refuse_row(
            rows.with_columns(fuel=pl.col("fuelTypeID").replace_strict(FUELS, default=None, return_dtype=pl.String)),
            is_unmodeled & pl.col("dropped").is_null() & (_COUNT > 0),
            "MOVES has no source type {sourceTypeID} that runs on {fuel}. Give the fuel that stands for it. Or pass "
            "--set prepare.spread_other_fuels=true, and such vehicles take the fuels of the rest of their model year.",
        )
    reason = (
        pl.when(has_no_fuel)
        .then(pl.lit("they have no fuel, and take those of their model year"))
        .when(is_unmodeled)
        .then(pl.lit("MOVES lacks their fuel, and they take those of their model year"))
    )
    return rows.with_columns(dropped=pl.coalesce("dropped", reason))


def apply_fuels(draft: Draft, rows: pl.DataFrame) -> float:
    """Returns the vehicles with a fuel, as worked back from the table that was made.

    Model years are folded as ages are, so that MOVES gives each fuel the vehicles that were registered with it.
    """
    rows = rows.filter(_COUNT > 0).with_columns(modelYearID=draft.year - find_age(draft))
    counts = rows.group_by(_FUEL).agg(_COUNT.sum())
    totals = rows.group_by(_GROUP).agg(total=_COUNT.sum())
    engines = totals.join(list_vehicle_fuels(), on="sourceTypeID").join(counts, on=_FUEL, how="left")
    base = draft.rows(AVFT).group_by(*_FUEL, "engTechID").agg(_FRACTION.sum())
    engines = engines.join(base, on=[*_FUEL, "engTechID"], how="left")
    base_share = _FRACTION.sum().over(_FUEL)
    engine_share = (
        pl.when(pl.col("fuelTypeID") != ELECTRICITY)
        .then(1.0)
        .when(base_share > 0)
        .then(_FRACTION.fill_null(0.0) / base_share)
        .otherwise(pl.col("engTechID") == _BATTERY)
    )
    shares = engines.with_columns(fuelEngFraction=_COUNT.fill_null(0.0) / pl.col("total") * engine_share)
    unregistered = _list_needed(draft).join(totals, on=_GROUP, how="anti")
    if unregistered.join(base, on=_GROUP, how="semi").height:
        whose = "MOVES's default" if draft.tables[AVFT].is_derived else "the base's"
        draft.notes.append(f"a source type or model year with no registered fuel keeps {whose} fuel shares.")
    draft.replace_groups(AVFT, shares, _GROUP)
    written = draft.rows(AVFT).join(totals, on=_GROUP)
    return float((written["total"] * written["fuelEngFraction"]).sum())


def _list_needed(draft: Draft) -> pl.DataFrame:
    model_years = range(max(draft.year - draft.oldest_age, draft.first_model_year), draft.year + 1)
    source_types = pl.DataFrame({"sourceTypeID": list(SOURCE_TYPES)})
    return source_types.join(pl.DataFrame({"modelYearID": model_years}), how="cross")


def find_fuel_gaps(draft: Draft) -> pl.DataFrame:
    """The source types and model years on the road that avft lacks. A type that the base does not model is no gap."""
    needed = _list_needed(draft)
    if draft.has_rows("sourcetypeyear"):
        needed = needed.join(draft.rows("sourcetypeyear"), on="sourceTypeID", how="semi")
    return needed.join(draft.rows(AVFT), on=_GROUP, how="anti")


def fill_fuel_gaps(draft: Draft, defaults: DefaultDatabase) -> None:
    gaps = find_fuel_gaps(draft)
    if gaps.is_empty():
        return
    sample = defaults.read_table("samplevehiclepopulation").rows.join(gaps, on=_GROUP, how="semi")
    rows = sample.group_by(*_FUEL, "engTechID").agg(fuelEngFraction=pl.sum("stmyFraction"))
    if rows.height:
        draft.replace_groups(AVFT, rows, _GROUP)
        spans = name_spans(rows["modelYearID"])
        draft.notes.append(f"MOVES's defaults fill the gaps of avft, among model years {spans}.")
