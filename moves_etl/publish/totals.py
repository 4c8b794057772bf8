"""The totals that an inventory's emissions do not show, as rows of emissions that the same checks can compare.

An area's total moves with the table of areas, and CO2e with the warming potentials, while no county's emissions do.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from moves_etl.domain.units import tons_per
from moves_etl.domain.wording import some
from moves_etl.model.compare import compare, values_of
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack

_TOTAL = pl.Schema(
    {
        **dict.fromkeys(("place", "period", "pollutant", "unit"), pl.String()),
        "year": pl.Int64(),
        "emissions": pl.Float64(),
    }
)
_WHOLE = "the whole table"


def table_totals(batches: Iterable[Dataset]) -> pl.DataFrame:
    """Of a table of totals or a summary, the grand totals and those of its areas."""
    parts = [pl.DataFrame(schema=_TOTAL)]
    for batch in batches:
        if batch.shape == "summary":
            parts.append(_summary_totals(batch["lines"], batch.meta["layout"]))
        elif batch.shape == "totals":
            rows = batch.table("emissions", "area", "year")
            parts.append(rows.with_columns(place=pl.lit(_WHOLE)))
            parts.append(rows.drop_nulls("area").with_columns(place=pl.format("area {}", "area")))
    rows = stack([part.select(_TOTAL.names()).cast(_TOTAL) for part in parts]).drop_nulls("emissions")
    return rows.group_by(pl.exclude("emissions"), maintain_order=True).agg(pl.sum("emissions"))


def _summary_totals(lines: pl.DataFrame, layout: Mapping[str, Any]) -> pl.DataFrame:
    """A line's `level` counts its nested columns, and `is_total` says that it adds over the column that goes across."""
    lines = Dataset("summary", {"lines": lines}).table("lines", "area", "year")
    levels = (0, 1) if layout["nested"][:1] == ["area"] else (0,)
    adds_across = pl.col("is_total") == pl.col("is_total").any()
    is_an_area = (pl.col("level") == 0) & (layout["across"] == "area")
    lines = lines.filter((pl.col("level").is_in(levels) & adds_across) | is_an_area)
    apart = [name for name in layout["fixed"] if name not in ("period", "year", "area")]
    labels = [pl.format(f"({name} {{}})", name) for name in apart]
    in_tonnes = pl.col("unit") == "tonne"
    return lines.with_columns(
        place=pl.format("area {}", "area").fill_null(_WHOLE),
        period=pl.concat_str("period", *labels, separator=" ", ignore_nulls=True),
        pollutant="measure",
        unit=pl.col("unit").replace({"ton": "TON", "lb": "LB", "g": "G", "kg": "KG", "tonne": "KG"}),
        emissions=pl.col("value") * pl.when(in_tonnes).then(1000).otherwise(1),
    )


def comparable_totals(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Without the measures that are now in another unit, as when a table of emissions has become one of factors."""
    kind = {"kind": pl.when(tons_per().is_null()).then("unit").otherwise(pl.lit("mass"))}
    other_unit = new.with_columns(**kind).join(old.with_columns(**kind), ["pollutant", "kind"], how="anti")
    return old.join(other_unit, "pollutant", how="anti"), new


def ledger_totals(lines: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """The totals that a ledger gives as written."""
    rows = [{**line, "place": _WHOLE, "emissions": line["written"]} for line in lines if line["written"]]
    return pl.DataFrame(rows, _TOTAL)


def activity_totals(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The activity that both sides give for the same SCC in the same unit. Any other cannot be compared."""
    old, new = (_as_emissions(rows).with_columns(pollutant=pl.lit("Activity")) for rows in (old, new))
    several_years = max(len(values_of(rows, "year")) for rows in (old, new)) > 1
    cell = ["county", "tribe", "scc", "period", "unit", *(["year"] if several_years else [])]
    return old.join(new, cell, how="semi", nulls_equal=True), new.join(old, cell, how="semi", nulls_equal=True)


def activity_notice(old: pl.DataFrame, new: pl.DataFrame, places: set[str]) -> str | None:
    """Those of the places whose activity differs at all."""
    cells = compare(_as_emissions(old), _as_emissions(new)).cells
    moved = sorted(places_in(cells) & places)
    if not moved:
        return None
    return f"Activity, such as VMT, differs from the last good export in {some(moved)}."


def places_in(rows: pl.DataFrame) -> set[str]:
    return set(rows.select(pl.coalesce("county", "tribe", pl.lit("(no county)")).unique()).to_series())


def _as_emissions(activity: pl.DataFrame) -> pl.DataFrame:
    return activity.rename({"activity": "emissions", "activity_unit": "unit"})
