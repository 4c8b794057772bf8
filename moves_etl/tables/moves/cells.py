"""Turns summed MOVES rows into the columns of the `moves-output` shape. No unit, weight or mapping is applied.

Each Polars expression has a fixed cost, which thousands of small databases feel, so a step with no work is skipped.
"""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from moves_etl.domain.dimensions import NONROAD, ONROAD, TIMES
from moves_etl.domain.fields import Field
from moves_etl.domain.output_tables import BLANK_SCCS
from moves_etl.domain.sccs import ONROAD_DIGITS, parse_onroad
from moves_etl.domain.vehicles import NONROAD_ROAD
from moves_etl.tables.sums.blocks import HOUR_MASK, STATISTICS

# In the other columns, 0 means "not broken out".
_KEEP_THEIR_ZEROS = {"run_id", *TIMES, "pollutant_id", "activity_id", "scc"}
# The NEI's own codes end in 80 for every process but refueling, and in 62 for that.
_PROCESS_OF_NEI_ENDING: dict[int | None, int | None] = {80: None, 62: 18}


def make_cells(
    sums: pl.DataFrame,
    keys: Mapping[str, Field],
    label: str,
    nonroad_runs: Sequence[int] = (),
    project_runs: Sequence[int] = (),
) -> pl.DataFrame:
    """`keys` are all that the cells are to have. Those that the sums lack become null."""
    key_names = [field.name for field in keys.values()]
    cells = _add_absent_keys(sums, keys)
    cells = _clear_zeros(cells, key_names, project_runs)
    cells = _decode_sccs(cells, key_names)
    if cells["iteration"].has_nulls():
        cells = cells.with_columns(pl.col("iteration").fill_null(1))
    if cells["minimum"].has_nulls():  # no row of such a cell has an amount, so its sum is unknown and not 0
        cells = cells.with_columns(pl.when(pl.col("minimum").is_not_null()).then("quantity"))
    cells = cells.with_columns(
        run=_format_ids(cells["run_id"], lambda run_id: f"{label}:{run_id}"),
        county=_format_ids(cells["county_id"], _format_county),
        state=_find_state(cells),
        model=_find_model(cells, nonroad_runs),
    )
    other_keys = [name for name in key_names if name not in ("run_id", "county_id", "state_id")]
    statistics = [name for name in (*STATISTICS, HOUR_MASK) if name in cells.columns]
    return cells[["run_id", "run", "county", "state", "model", *other_keys, *statistics]]


def is_county(county_id: int) -> bool:
    """State and national output have a state's code times 1000, or 0, in the county's place."""
    return county_id % 1000 != 0


def _add_absent_keys(sums: pl.DataFrame, keys: Mapping[str, Field]) -> pl.DataFrame:
    nulls = [pl.lit(None, field.dtype).alias(field.name) for field in keys.values() if field.name not in sums.columns]
    return sums.with_columns(nulls) if nulls else sums


def _clear_zeros(cells: pl.DataFrame, key_names: Sequence[str], project_runs: Sequence[int]) -> pl.DataFrame:
    """Turn each 0 that means "not broken out" into null. A project may number a link 0."""
    cleared_columns = []
    for name in key_names:
        if name in _KEEP_THEIR_ZEROS or not _has_zero(cells[name]):
            continue
        is_real_id = pl.col(name) != 0
        if name == "link":
            is_real_id |= pl.col("run_id").is_in(project_runs)
        cleared_columns.append(pl.when(is_real_id).then(name))
    return cells.with_columns(cleared_columns) if cleared_columns else cells


def _has_zero(ids: pl.Series) -> bool:
    least = ids.min()
    return isinstance(least, int) and least <= 0 and (ids == 0).any()


def _decode_sccs(cells: pl.DataFrame, key_names: Sequence[str]) -> pl.DataFrame:
    """An onroad SCC only repeats the IDs. Take from it those that are absent, and clear it, as well as a blank one."""
    if cells["scc"].null_count() == cells.height:
        return cells
    ids_by_scc = {}
    for code in cells["scc"].unique().drop_nulls():
        if ids := parse_onroad(code):
            ids["process"] = _PROCESS_OF_NEI_ENDING.get(ids["process"], ids["process"])
            ids_by_scc[code] = ids
    scc = pl.col("scc")
    filled_columns = []
    for name in ONROAD_DIGITS:
        if ids_by_scc and name in key_names and cells[name].has_nulls():
            id_by_scc = {code: ids[name] for code, ids in ids_by_scc.items()}
            filled_columns.append(pl.coalesce(name, scc.replace_strict(id_by_scc, default=None, return_dtype=pl.Int64)))
    is_cleared = scc.is_in([*BLANK_SCCS, *ids_by_scc])
    return cells.with_columns(*filled_columns, scc=pl.when(~is_cleared).then(scc))


def _format_county(county_id: int) -> str | None:
    return f"{county_id:05}" if is_county(county_id) else None


def _find_state(cells: pl.DataFrame) -> pl.Expr:
    of_county = _format_ids(cells["county_id"], lambda county_id: f"{county_id // 1000:02}")
    if not cells["county_id"].has_nulls():
        return of_county
    return pl.coalesce(of_county, _format_ids(cells["state_id"], lambda state_id: f"{state_id:02}"))


def _find_model(cells: pl.DataFrame, nonroad_runs: Sequence[int]) -> pl.Expr:
    """A row is nonroad if something says so, and nothing says that it is onroad."""
    if not cells["source_type"].has_nulls():
        return pl.lit(ONROAD)
    road_type = pl.col("road_type")
    says_onroad = pl.col("source_type").is_not_null() | (road_type < NONROAD_ROAD)
    says_nonroad = (
        (road_type == NONROAD_ROAD)
        | pl.col("scc").is_not_null()
        | pl.col("sector").is_not_null()
        | pl.col("run_id").is_in(nonroad_runs)
    )
    return pl.when(says_nonroad, ~says_onroad.fill_null(False)).then(pl.lit(NONROAD)).otherwise(pl.lit(ONROAD))


def _format_ids(ids: pl.Series, format_id: Callable[[int], str | None]) -> pl.Expr:
    """The text of each ID in a column, worked out once for each distinct ID."""
    has_one_value = not ids.has_nulls() and not ids.is_empty() and ids.min() == ids.max()
    if has_one_value:
        return pl.lit(format_id(ids[0]), pl.String)
    texts = {id: format_id(id) for id in ids.unique().drop_nulls()}
    return pl.col(ids.name).replace_strict(texts, default=None, return_dtype=pl.String)
