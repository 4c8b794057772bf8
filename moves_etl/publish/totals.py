"""The totals that an inventory's emissions do not show, as rows of emissions that the same checks can compare.

An area's total moves with the table of areas, and CO2e with the warming potentials, while no county's emissions do.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import polars as pl

from moves_etl.domain.units import tons_per
from moves_etl.domain.wording import some
from moves_etl.model.compare import compare, list_values
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack

_SCHEMA = pl.Schema(
    {
        "place": pl.String(),
        "period": pl.String(),
        "pollutant": pl.String(),
        "unit": pl.String(),
        "year": pl.Int64(),
        "emissions": pl.Float64(),
    }
)
_WHOLE_TABLE = "the whole table"
_AREA = pl.format("area {}", "area")
_EIS_UNITS = {"ton": "TON", "lb": "LB", "g": "G", "kg": "KG", "tonne": "KG"}
_KG_PER_TONNE = 1000


def sum_table_totals(batches: Iterable[Dataset]) -> pl.DataFrame:
    """Of a table of totals or a summary, the grand totals and those of its areas."""
    parts = [pl.DataFrame(schema=_SCHEMA)]
    for batch in batches:
        if batch.shape == "summary":
            parts.append(_select_summary_totals(batch))
        elif batch.shape == "totals":
            rows = batch.table("emissions", "area", "year")
            parts.append(rows.with_columns(place=pl.lit(_WHOLE_TABLE)))
            parts.append(rows.drop_nulls("area").with_columns(place=_AREA))
    rows = stack([part.select(_SCHEMA.names()).cast(_SCHEMA) for part in parts]).drop_nulls("emissions")
    return rows.group_by(pl.exclude("emissions"), maintain_order=True).agg(pl.sum("emissions"))


def _select_summary_totals(summary: Dataset) -> pl.DataFrame:
    """A line's `level` counts its nested columns, and `is_total` says that it adds over the column that goes across."""
    layout = summary.meta["layout"]
    has_totals_across = pl.col("is_total").any()
    adds_across = pl.col("is_total") == has_totals_across
    is_wanted = (pl.col("level") == 0) & adds_across
    if layout["across"] == "area":
        is_wanted = pl.col("level") == 0
    elif layout["nested"] and layout["nested"][0] == "area":
        is_wanted = (pl.col("level") <= 1) & adds_across
    # Scenarios and typical days are never added up, so each becomes a period of its own, such as `A (scenario build)`.
    unsummed_columns = [name for name in layout["fixed"] if name not in ("period", "year", "area")]
    labels = [pl.format(f"({name} {{}})", name) for name in unsummed_columns]
    lines = summary.table("lines", "area", "year").filter(is_wanted)
    return lines.with_columns(
        place=_AREA.fill_null(_WHOLE_TABLE),
        period=pl.concat_str("period", *labels, separator=" ", ignore_nulls=True),
        pollutant="measure",
        unit=pl.col("unit").replace(_EIS_UNITS),
        emissions=pl.col("value") * pl.when(unit="tonne").then(_KG_PER_TONNE).otherwise(1),
    )


def drop_incomparable_totals(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """The old totals but for the measures that now have another kind of unit, as emissions that became factors do."""
    unit_kind = pl.when(tons_per().is_null()).then("unit").otherwise(pl.lit("mass")).alias("unit_kind")
    in_new_units = new.with_columns(unit_kind).join(old.with_columns(unit_kind), ["pollutant", "unit_kind"], how="anti")
    return old.join(in_new_units, "pollutant", how="anti")


def tabulate_ledger(lines: Iterable[dict[str, Any]]) -> pl.DataFrame:
    """The totals that a ledger gives as written."""
    rows = [{**line, "place": _WHOLE_TABLE, "emissions": line["written"]} for line in lines if line["written"]]
    return pl.DataFrame(rows, _SCHEMA)


def select_comparable_activity(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The old and the new activity, where both give it for the same SCC in the same unit."""
    old = _rename_as_emissions(old).with_columns(pollutant=pl.lit("Activity"))
    new = _rename_as_emissions(new).with_columns(pollutant=pl.lit("Activity"))
    key = ["county", "tribe", "scc", "period", "unit"]
    if len(list_values(old, "year")) > 1 or len(list_values(new, "year")) > 1:
        key.append("year")
    return old.join(new, key, how="semi", nulls_equal=True), new.join(old, key, how="semi", nulls_equal=True)


def describe_changed_activity(old: pl.DataFrame, new: pl.DataFrame, places: set[str]) -> str | None:
    """A note on those of the places whose activity differs at all."""
    changed_cells = compare(_rename_as_emissions(old), _rename_as_emissions(new)).cells
    changed_places = sorted(list_places(changed_cells) & places)
    if not changed_places:
        return None
    return f"Activity, such as VMT, differs from the last good export in {some(changed_places)}."


def list_places(rows: pl.DataFrame) -> set[str]:
    return set(rows.select(pl.coalesce("county", "tribe", pl.lit("(no county)")).unique()).to_series())


def _rename_as_emissions(activity: pl.DataFrame) -> pl.DataFrame:
    return activity.rename({"activity": "emissions", "activity_unit": "unit"})
