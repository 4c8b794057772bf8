"""Checks that the tables were exported whole and once, beside their own RunSpecs. The reader finds these faults."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl_movesdb.checks import moves_check


@moves_check(
    "moves.repeated-rows",
    "No run has a row twice",
    table="runs",
    remedy="Export the table again, once. Give each scenario a file or a MOVESRunID of its own, and choose one. "
    "If the rows are parts of one total, --waive moves.repeated-rows adds them.",
)
def repeated_rows(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES writes each key once in a run, in emissions and in activity. A key that comes twice was pasted or loaded
    twice, or belongs to another scenario. Where the table lacks a key column, or the run skipped its final
    aggregation, only you can say that the rows are parts. The activity for a Rates run is held to the same rule."""
    return _list_faults(data, "repeated")


@moves_check(
    "moves.cut-export",
    "No export ends at a row limit",
    table="runs",
    remedy="Export the table again with no limit on rows, or read the database itself. "
    "If the table has just so many rows, --waive moves.cut-export.",
)
def cut_export(data: Dataset, context: Context) -> pl.DataFrame:
    """SQL clients and Excel cut a table without a word, at 1,000, 50,000, 65,535, 100,000 or 1,048,575 rows."""
    return _list_faults(data, "cut")


@moves_check(
    "moves.filtered-export",
    "No export was made with a filter",
    table="runs",
    remedy="Dump or export the whole tables, and choose with --runs, --year or --set filter.county. "
    "If the rows left out are no part of this inventory, --waive moves.filtered-export.",
)
def filtered_export(data: Dataset, context: Context) -> pl.DataFrame:
    """A dump records the WHERE clause or the limit that it was made with, and so does a view."""
    return _list_faults(data, "filtered")


@moves_check(
    "moves.unread-part",
    "No part of the data lies unread",
    table="runs",
    remedy="If it is a part, give it the header of the others and join it to them, or name it as a source too. "
    "If it is a copy or belongs to other work, move it away or --waive moves.unread-part.",
)
def unread_part(data: Dataset, context: Context) -> pl.DataFrame:
    """A file, sheet, subfolder or table in the source has the columns of a table that is read, or is a row of numbers
    with no header. What EPA's scripts made, and the inventories and reports of moves-etl, do not count."""
    return _list_faults(data, "unread")


@moves_check(
    "moves.runspec-mismatch",
    "The RunSpecs are those of the runs",
    table="runs",
    remedy="Give each run the RunSpec that MOVES ran, and add the output of any run that is missing. "
    "To go without this RunSpec, --waive moves.runspec-mismatch.",
)
def runspec_mismatch(data: Dataset, context: Context) -> pl.DataFrame:
    """Either a RunSpec that you named describes no run, or a run has rows both of counties or years that its RunSpec
    selects and of others. Another county's or year's RunSpec that merely lies beside the rows is no fault."""
    # Each RunSpec that the user named has a row for each source, with no message where it describes a run there.
    named = _list_faults(data, "named runspec")
    is_used = pl.col("message").is_null().any()
    # A scenario is checked by itself, and the other RunSpecs may be those of other scenarios.
    is_excused = is_used if context.scenarios else is_used.over("runspec")
    unused = named.filter(~is_excused).unique("runspec", keep="first", maintain_order=True)
    return pl.concat([_list_faults(data, "runspec"), unused])


def _list_faults(data: Dataset, kind: str) -> pl.DataFrame:
    if "table_faults" not in data:
        raise NotApplicable
    return data.table("table_faults", "runspec").filter(kind=kind).unique(maintain_order=True)
