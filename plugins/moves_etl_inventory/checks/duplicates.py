"""Finds emissions that an inventory gives twice. A sum or a crosswalk would add them without a trace."""

import polars as pl

from moves_etl import INVENTORY, Context, Dataset, NotApplicable, check
from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.domain.sccs import MOBILE_PREFIX
from moves_etl_inventory.records import add_pollutant_name, list_key_columns

_EXACT_KEYS = {*INVENTORY.tables["emissions"].key, "pollutant"} - {"emissions_type", "tract", "block"}
_CENSUS_DIGITS = {"tract": 6, "block": 4}  # the end of a GEOID, which may stand for it
_REPEATED = (
    "{pollutant_name} is given again for the place, SCC and period of line {first}, or as a total beside its parts."
)


@check(
    "inventory.repeated",
    "No source holds a record twice",
    message=_REPEATED,
    remedy="Delete the copy or the total. If each row is a part of the total, add them with --transform totals.",
    unsummed=True,
)
def repeated(data: Dataset, context: Context) -> pl.DataFrame:
    """Two rows are the same record unless a column that both fill tells them apart. A summary reports this as
    summary.repeated, and a submission reports exact copies as eis.duplicate."""
    if context.summarizes:
        raise NotApplicable
    repeats = _find_repeats(data)
    # A submission is summed over declared dimensions, so eis.duplicate would no longer see such a copy.
    is_left_to_eis = context.submits and declared_dimensions().keys().isdisjoint(repeats.columns)
    return repeats.filter(~pl.col("is_copy")) if is_left_to_eis and repeats.height else repeats


@check(
    "summary.repeated",
    "No source of a summary holds a record twice",
    message=_REPEATED,
    remedy="Delete the copy or the total. If each row is a part of the total, --waive summary.repeated adds them.",
    unsummed=True,
)
def repeated_in_summary(data: Dataset, context: Context) -> pl.DataFrame:
    """An inventory has a record twice, or has onroad emissions of a county whose MOVES output has no SCCs."""
    if not context.summarizes:
        raise NotApplicable
    return pl.concat([_find_repeats(data), _find_vehicles_also_in_moves(data)], how="diagonal")


@check(
    "inventory.overlap",
    "No two sources hold the same emissions",
    message="{first} has {pollutant_name} for the same place, process and period.",
    remedy="Adding them would double the total. Leave a source out. If each holds a part of it, add them with "
    "--transform totals, or --waive inventory.overlap.",
    unsummed=True,
)
def overlap(data: Dataset, context: Context) -> pl.DataFrame:
    """A copy of a file, or a workbook beside the submission made from it, repeats its emissions. A year, an emissions
    type, a tract or a further detail that one source does not give stands for all its values."""
    records = list_records_by_source(data)
    if records["source"].n_unique() < 2:
        raise NotApplicable
    keys = _make_comparable_keys(records, data)
    first_source = keys.with_columns(records["source"]).select(first=pl.first("source").over(keys.columns))
    return add_pollutant_name(records.hstack(first_source).filter(pl.col("source") != pl.col("first")))


def list_records_by_source(data: Dataset) -> pl.DataFrame:
    """The records, with a `source` for MOVES's rows too. A check that calls this does not apply to those alone."""
    records = _list_records(data)
    if not records["source"].count():
        raise NotApplicable
    return records.with_columns(pl.col("source").fill_null("The MOVES output"))


def _list_records(data: Dataset) -> pl.DataFrame:
    rows = data.table("emissions", "source", "line", "county", "scc", "period", "pollutant", "operating_type")
    return rows.with_columns(pl.col("operating_type").fill_null("R"))  # EIS takes an empty one for Routine


def _make_comparable_keys(records: pl.DataFrame, data: Dataset, *within: str) -> pl.DataFrame:
    """Each record's keys, with the columns `within` which records are compared.

    A year, an emissions type, a tract or a detail that one record of a cell leaves out stands for all values, so it is
    emptied in the cell's other records too.
    """
    records = _name_census_areas(records, data)
    keys = [column for column in list_key_columns(records) if not column.endswith("_copy")]
    cell = [*within, *(column for column in keys if column in _EXACT_KEYS)]
    partly_filled = [key for key in keys if key not in cell and 0 < records[key].null_count() < records.height]
    emptied = [pl.when(~pl.col(key).has_nulls().over(cell)).then(key) for key in partly_filled]
    return records.select(*within, *keys).with_columns(emptied)


def _name_census_areas(records: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Each tract and block in one spelling. A place that excludes some of its areas stands only for the rest."""
    excluding_counties = data.table("excluded_locations", "county")["county"].drop_nulls()
    rest = pl.when(pl.col("county").is_in(excluding_counties.implode())).then(pl.lit("the rest"))
    return records.with_columns(
        pl.col(area).str.tail(digits).fill_null(rest) for area, digits in _CENSUS_DIGITS.items() if area in records
    )


def _find_repeats(data: Dataset) -> pl.DataFrame:
    """The records that repeat an earlier one of their own source. MOVES's rows have no source, and were checked."""
    records = _list_records(data)
    if records["source"].has_nulls():
        records = records.drop_nulls("source")
    if records.is_empty():
        raise NotApplicable
    keys = _make_comparable_keys(records, data, "source")
    if not keys.hash_rows().is_duplicated().any():
        return records.clear()
    marks = keys.with_columns(records["line"]).select(
        first=pl.first("line").over(keys.columns), is_first=pl.struct(keys.columns).is_first_distinct()
    )
    marked = records.hstack(marks).with_columns(is_copy=pl.struct(list_key_columns(records)).is_duplicated())
    return add_pollutant_name(marked.filter(~pl.col("is_first")))


def _find_vehicles_also_in_moves(data: Dataset) -> pl.DataFrame:
    """The first mobile record of each source and county for which MOVES output has emissions with no SCC."""
    records = _list_records(data)
    keys = [column for column in ("county", "period", "pollutant", "year") if column in records.columns]
    moves_without_scc = records.filter(pl.col("source").is_null(), pl.col("scc").is_null())
    mobile = records.filter(pl.col("source").is_not_null(), pl.col("scc").str.starts_with(MOBILE_PREFIX))
    doubled = mobile.join(moves_without_scc, keys, how="semi")
    doubled = doubled.unique(["source", "county"], keep="first", maintain_order=True)
    return doubled.with_columns(message=pl.lit("The MOVES output holds this county's vehicles too, under no SCC."))
