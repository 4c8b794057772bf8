"""Tells `explain` a calculated cell's activity, share, factor, point sources and control, each with its line."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from moves_etl import Context
from moves_etl.domain.names import pollutant_name
from moves_etl.tables.declared.rows import SOURCE_AND_LINE
from moves_etl_nonpoint.controls import PERCENTS
from moves_etl_nonpoint.places import PROCESS

Row = Mapping[str, Any]
_KEYS = (*PROCESS, "pollutant", "period", "year")


def explain_calculation(
    emissions: pl.DataFrame, rows: pl.DataFrame, activity: pl.DataFrame, controls: pl.DataFrame | None, context: Context
) -> None:
    """`emissions` are the results of the `rows`, which join the `activity` to its factors."""
    cells = context.select_explained(rows.with_columns(emissions["emissions", "net"]))
    if cells.is_empty():
        return
    origins = [name for name in activity.columns if name.startswith(("share", "point_", "given_"))]
    cells = cells.join(activity[*PROCESS, *origins], PROCESS, maintain_order="left")
    if controls is not None:
        places = controls.select(*PROCESS, "pollutant", "controlled_as", *PERCENTS, control_place=SOURCE_AND_LINE)
        cells = cells.join(places, [*PROCESS, "pollutant"], how="left", maintain_order="left")
    told = [
        {key: cell[key] for key in _KEYS} | row
        for cell in cells.with_columns(place=SOURCE_AND_LINE).iter_rows(named=True)
        for row in _list_rows(cell)
    ]
    context.explain(pl.DataFrame(told, infer_schema_length=None))


def _list_rows(cell: Row) -> Iterator[dict[str, Any]]:
    unit, factor_unit = cell["activity_unit"], f"{cell['factor_numerator']}/{cell['factor_denominator']}"
    subject = f"{pollutant_name(cell['pollutant'])} of SCC {cell['scc']} in {cell['county']}"
    share = f" x share {cell['share']:.8g} ({cell['share_place']})" if cell.get("share") is not None else ""
    factor = f"factor {cell['factor']:,.8g} {factor_unit} ({cell['factor_place']})"
    conversion = f" x {cell['tons_per_unit'] / cell['factor']:.8g} to tons" if cell["factor"] else ""
    yield {
        "place": cell["place"],
        "description": f"{subject}: activity {cell['given_activity']:,.10g} {unit}{share} x {factor}{conversion}",
        "activity": cell["given_activity"],
        "activity_unit": unit,
        "share": cell.get("share"),
        "factor": cell["factor"],
        "factor_unit": factor_unit,
        "tons": cell["emissions"],
    }
    if cell.get("point_places"):
        description = f"less the {cell['point_activity']:,.10g} {unit} that point sources report"
        yield {"place": cell["point_places"], "description": description, "tons": cell["net"] - cell["emissions"]}
    if cell.get("control_place"):
        percents = " x ".join(f"{name.replace('_', ' ')} {cell[name]:g}%" for name in PERCENTS)
        description = f"less the control of {pollutant_name(cell['controlled_as'])}: {percents}"
        yield {"place": cell["control_place"], "description": description, "tons": cell["net"] * (cell["kept"] - 1)}
