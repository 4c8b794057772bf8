"""Finds emissions that an inventory gives twice. A sum or a crosswalk would add them without a trace."""

import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, NotApplicable, check
from moves_etl.domain.wording import some
from moves_etl.tables.grouping import group_rows
from moves_etl_inventory.schemes import overlapping_nonroad, overlapping_onroad

_EMISSIONS = INVENTORY.tables["emissions"]
_NO_KEYS = {"source", "line", "adjust_factor", *_EMISSIONS.fields, *(field.unparsed for field in FIELDS.values())} - {
    "pollutant"
}
_EXACT = {*_EMISSIONS.key, "pollutant"} - {"emissions_type"}
_MOVES = "The MOVES output"
_STATE_TOTAL = pl.col("county").str.ends_with("000")


def _cell(rows: pl.DataFrame) -> list[str]:
    """EIS's keys, and any further detail such as the road type."""
    return [column for column in rows.columns if column not in _NO_KEYS]


def _records(data: Dataset) -> pl.DataFrame:
    rows = data.table("emissions", "source", "line", "county", "scc", "period", "pollutant", "operating_type")
    return rows.with_columns(pl.col("operating_type").fill_null("R"))


def _shared_cells(rows: pl.DataFrame, *apart: str) -> pl.DataFrame:
    """Each row's cell. A year, an emissions type or a detail that some row of it leaves out stands for all values."""
    cell = [column for column in _cell(rows) if not column.endswith("_copy")]
    exact = [*apart, *(column for column in cell if column in _EXACT)]
    mixed = [column for column in cell if column not in exact and 0 < rows[column].null_count() < rows.height]
    return rows.select(*apart, *cell).with_columns(pl.when(~pl.col(c).has_nulls().over(exact)).then(c) for c in mixed)


def _repeats(data: Dataset) -> pl.DataFrame:
    """The records that repeat an earlier one of their own source. MOVES's rows have no source, and were checked."""
    rows = _records(data)
    rows = rows.drop_nulls("source") if rows["source"].has_nulls() else rows
    if rows.is_empty():
        raise NotApplicable
    cells = _shared_cells(rows, "source")
    if not cells.hash_rows().is_duplicated().any():
        return rows.clear()
    cell = cells.columns
    marks = cells.with_columns(rows["line"]).select(
        first=pl.first("line").over(cell), new=pl.struct(cell).is_first_distinct()
    )
    return rows.hstack(marks).with_columns(is_copy=pl.struct(_cell(rows)).is_duplicated()).filter(~pl.col("new"))


_REPEATED = "{pollutant} is given again for the place, SCC and period of line {first}, or as a total beside its parts."


@check(
    "inventory.repeated",
    "No source holds a record twice",
    message=_REPEATED,
    remedy="Delete the copy or the total. If each row is a part of the total, add them with --transform totals.",
)
def repeated(data: Dataset, context: Context) -> pl.DataFrame:
    """Two rows are the same record unless a column that both fill tells them apart. A summary reports this as
    summary.repeated, and a submission reports exact copies as eis.duplicate."""
    if context.summarizes:
        raise NotApplicable
    rows = _repeats(data)
    return rows.filter(~pl.col("is_copy")) if context.submits and rows.height else rows


@check(
    "summary.repeated",
    "No source of a summary holds a record twice",
    message=_REPEATED,
    remedy="Delete the copy or the total. If each row is a part of the total, --waive summary.repeated adds them.",
)
def repeated_in_summary(data: Dataset, context: Context) -> pl.DataFrame:
    """An inventory has a record twice, or has onroad emissions of a county whose MOVES output has no SCCs."""
    if not context.summarizes:
        raise NotApplicable
    rows, cell = (
        _records(data),
        ["county", "period", "pollutant", *{"year"}.intersection(data.table("emissions").columns)],
    )
    uncoded = rows.filter(pl.col("source").is_null(), pl.col("scc").is_null())
    both = rows.filter(pl.col("source").is_not_null(), pl.col("scc").str.starts_with("22")).join(
        uncoded, cell, how="semi"
    )
    both = both.unique(["source", "county"], keep="first", maintain_order=True)
    both = both.with_columns(message=pl.lit("The MOVES output holds this county's vehicles too, under no SCC."))
    return pl.concat([_repeats(data), both], how="diagonal")


@check(
    "inventory.overlap",
    "No two sources hold the same emissions",
    message="{first} has {pollutant} for the same place, process and period.",
    remedy="Adding them would double the total. Leave a source out. If each holds a part of it, add them with "
    "--transform totals, or --waive inventory.overlap.",
)
def overlap(data: Dataset, context: Context) -> pl.DataFrame:
    """A copy of a file, or a workbook beside the submission made from it, repeats its emissions. A year, an emissions
    type or a further detail that one source does not give stands for all its values."""
    rows = _records_with_sources(data)
    if rows["source"].n_unique() < 2:
        raise NotApplicable
    cells = _shared_cells(rows)
    first = cells.with_columns(rows["source"]).select(first=pl.first("source").over(cells.columns))
    return rows.hstack(first).filter(pl.col("source") != pl.col("first"))


def _records_with_sources(data: Dataset) -> pl.DataFrame:
    rows = _records(data)
    if rows["source"].null_count() == rows.height:
        raise NotApplicable
    return rows.with_columns(pl.col("source").fill_null(_MOVES))


@check(
    "inventory.two-schemes",
    "No vehicles stand under the SCCs of two schemes",
    remedy="Adding them would double the total. Leave one of them out.",
    as_read=True,
)
def two_schemes(data: Dataset, context: Context) -> pl.DataFrame:
    """The SCCs of EIS, MOVES, SMOKE and MOBILE6, Stage II's and the NEI's merged nonroad ones are different codes for
    the same vehicles."""
    rows = _records_with_sources(data)
    sccs = rows["scc"].unique().drop_nulls().to_list()
    onroad, nonroad = list(overlapping_onroad(sccs)), list(overlapping_nonroad(sccs))
    if not onroad and not nonroad:
        return rows.clear()
    pairs = pl.DataFrame([*onroad, *nonroad], ["scc", "other scc"], orient="row")
    rows = rows.filter(pl.col("emissions") != 0)
    cell = [column for column in ("county", "tribe", "period", "pollutant") if column in rows.columns]
    year = pl.col("year") if "year" in rows.columns else pl.lit(None, pl.Int64)
    others = rows.select(*cell, pl.col("scc", "source").name.prefix("other "), year.alias("other year")).unique()
    both = rows.join(pairs, "scc", maintain_order="left").join(
        others, [*cell, "other scc"], nulls_equal=True, maintain_order="left"
    )
    # One NEI file has the merged nonroad SCCs beside those that were not merged.
    is_double = (pl.col("source") != pl.col("other source")) | ~pl.col("scc").is_in([scc for scc, _ in nonroad])
    both = both.filter(is_double, (year == pl.col("other year")).fill_null(True))
    message = pl.format(
        "SCC {} in {} and SCC {} in {} both hold {} of the same vehicles, under two schemes.",
        *("scc", "source", "other scc", "other source", pl.col("pollutant").fill_null("emissions")),
    )
    return both.unique(["county", "source", "scc"], keep="first", maintain_order=True).with_columns(message=message)


def _state_records(data: Dataset, context: Context) -> Dataset:
    key = ["source", "state", "county", "tribe", "year", "scc"]
    rows = data.table("emissions", *key, "line")
    # MOVES's totals of a state or of the nation have no county. Unless they name their state, they may hold any.
    is_unplaced = pl.all_horizontal(pl.col("source", "county", "tribe").is_null())
    rows = rows.with_columns(
        county=pl.when(is_unplaced).then(pl.col("state").fill_null("00") + "000").otherwise("county")
    )
    of_states = (pl.when(_STATE_TOTAL).then(name) for name in ("county", "source", "line"))
    kinds = rows.select("year", "scc", *of_states, state=pl.col("county").str.head(2))
    kinds = group_rows(kinds, ["year", "scc", "county", "source", "state"], pl.min("line"))
    kinds = pl.concat([kinds, kinds.filter(pl.col("county").is_null()).with_columns(state=pl.lit("00"))])
    return Dataset(data.shape, {"emissions": kinds.drop_nulls("state").unique()})


@check(
    "inventory.state-total",
    "No state's total stands beside its counties",
    remedy="Delete the state's rows, or those of its counties.",
    shrink=_state_records,
    as_read=True,
)
def state_total(data: Dataset, context: Context) -> pl.DataFrame:
    """The county code 36000 stands for the whole of state 36."""
    rows, cell = data["emissions"], ["state", "year", "scc"]
    both = rows.drop_nulls("county").join(rows.filter(pl.col("county").is_null()), cell, how="semi", nulls_equal=True)
    first = pl.first("source", "line")
    states = both.sort("source", "line").group_by("county").agg(pl.col("scc").drop_nulls().unique().sort(), first)
    states = states.sort("county")
    messages = [
        f"{'A run with no counties' if county == '00000' else f'County {county}'} is a whole state or more, and its "
        f"counties have {f'SCC {some(sccs, 5)}' if sccs else 'emissions'} too."
        for county, sccs in states["county", "scc"].rows()
    ]
    return states.drop("scc").with_columns(
        pl.col("county").replace("00000", None), message=pl.Series(messages, dtype=pl.String)
    )


def first_repeat(rows: pl.DataFrame) -> str | None:
    """Names two rows for one cell, for a transform that would add them before any check has seen them."""
    if "source" not in rows.columns or (repeats := rows.filter(pl.struct(_cell(rows)).is_duplicated())).is_empty():
        return None
    both = repeats.join(repeats.head(1), on=_cell(rows), how="semi", nulls_equal=True, maintain_order="left")
    places = " and ".join(f"{row['source']}:{row.get('line')}" for row in both.head(2).iter_rows(named=True))
    return f"{places} both give {both['pollutant'][0]} for one place, process and period"
