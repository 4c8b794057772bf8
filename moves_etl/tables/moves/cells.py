"""Turns summed MOVES rows into the columns of the `moves-output` shape. No unit, weight or mapping is applied."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.domain.output_tables import BLANK_SCCS
from moves_etl.domain.vehicles import NONROAD_ROAD
from moves_etl.tables.sums.blocks import HOUR_MASK, STATISTICS

_ONROAD_SCC = r"^220\d{7}$"
_SCC_DIGITS = {"fuel_type": 2, "source_type": 4, "road_type": 6, "process": 8}
# Where these are 0 they mean something else than "not broken out".
_KEPT_ZEROS = {"run_id", "month", "day", "hour", "pollutant_id", "activity_id", "scc"}


def to_cells(
    sums: pl.DataFrame, keys: Mapping[str, Field], label: str, nonroad_runs: list[int], project_runs: Sequence[int] = ()
) -> pl.DataFrame:
    """`keys` are all that the shape has; those that the table lacks become null. A project may number a link 0."""
    names = [field.name for field in keys.values()]
    scc = pl.col("scc")
    absent = [pl.lit(None, field.dtype).alias(field.name) for field in keys.values() if field.name not in sums.columns]
    cells = sums.with_columns(absent) if absent else sums
    # Each expression has a fixed cost, which thousands of small databases feel, so only those with work to do are run.
    zeroed = [name for name in names if name not in _KEPT_ZEROS and _has_zero(cells[name])]
    in_project = pl.col("run_id").is_in(project_runs)
    cleaned = [pl.when((pl.col(name) != 0) | (in_project if name == "link" else False)).then(name) for name in zeroed]
    if cells["scc"].null_count() < cells.height:
        cells = cells.with_columns(*cleaned, scc=pl.when(~scc.is_in(BLANK_SCCS)).then(scc))
        cells = _decode_onroad_sccs(cells, names)
    elif cleaned:
        cells = cells.with_columns(cleaned)
    if cells["iteration"].has_nulls():
        cells = cells.with_columns(pl.col("iteration").fill_null(1))
    if cells["minimum"].has_nulls():  # no value is no zero
        cells = cells.with_columns(pl.when(pl.col("minimum").is_not_null()).then("quantity"))
    states = _spelled(cells["county_id"], lambda id: f"{id // 1000:02}")
    if cells["county_id"].has_nulls():
        states = pl.coalesce(states, _spelled(cells["state_id"], "{:02}".format))
    cells = cells.with_columns(
        run=_spelled(cells["run_id"], lambda id: f"{label}:{id}"),
        county=_spelled(cells["county_id"], lambda id: f"{id:05}" if id % 1000 else None),  # else it is a state's
        state=states,
        model=_model(nonroad_runs) if cells["source_type"].has_nulls() else pl.lit("onroad"),
    )
    masks = [HOUR_MASK] if HOUR_MASK in cells.columns else []
    own = [name for name in (*names, *STATISTICS, *masks) if name not in ("run_id", "county_id", "state_id")]
    return cells[["run_id", "run", "county", "state", "model", *own]]


def _model(nonroad_runs: list[int]) -> pl.Expr:
    onroad = pl.col("source_type").is_not_null() | (pl.col("road_type") < NONROAD_ROAD)
    nonroad = (pl.col("road_type") == NONROAD_ROAD) | pl.col("scc").is_not_null() | pl.col("sector").is_not_null()
    nonroad |= pl.col("run_id").is_in(nonroad_runs)
    return pl.when(~onroad.fill_null(False) & nonroad).then(pl.lit("nonroad")).otherwise(pl.lit("onroad"))


def _has_zero(ids: pl.Series) -> bool:
    least = ids.min()
    return isinstance(least, int) and least <= 0 and (ids == 0).any()


def _spelled(ids: pl.Series, spell: Callable[[int], str | None]) -> pl.Expr:
    if not ids.has_nulls() and not ids.is_empty() and ids.min() == ids.max():
        return pl.lit(spell(ids[0]), pl.String)
    texts = {id: spell(id) for id in ids.unique().drop_nulls()}
    return pl.col(ids.name).replace_strict(texts, default=None, return_dtype=pl.String)


def _decode_onroad_sccs(cells: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """MOVES's own onroad SCC only repeats the IDs. Take from it those that are absent, and let it go."""
    codes = cells["scc"].unique().drop_nulls()
    codes = codes.filter(codes.str.contains(_ONROAD_SCC))
    if codes.is_empty():
        return cells
    scc = pl.col("scc")
    ids = {
        name: scc.replace_strict({code: _id_in(code, at) for code in codes}, default=None, return_dtype=pl.Int64)
        for name, at in _SCC_DIGITS.items()
        if name in names and cells[name].has_nulls()
    }
    return cells.with_columns(
        *(pl.coalesce(name, decoded) for name, decoded in ids.items()),
        scc=pl.when(~scc.is_in(codes.implode())).then(scc),
    )


def _id_in(scc: str, at: int) -> int | None:
    """EIS's own codes end in 80 for most processes, and in 62 for refueling."""
    id = int(scc[at : at + 2]) or None
    return {80: None, 62: 18}.get(id or 0, id) if at == _SCC_DIGITS["process"] else id
