"""Checks that each run finished, left its output, and logged no error."""

from collections.abc import Callable

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.tables.moves.messages import PARTIAL_RUN_WARNING, is_error, join_messages
from moves_etl_movesdb.checks import moves_check

_RUN_AGAIN = "Run it again in MOVES, and leave this run out with --runs."


@moves_check(
    "moves.unfinished",
    "Every run finished",
    table="runs",
    message="Run {run} did not finish: it expected {expected_files} result files and retrieved {retrieved_files}.",
    remedy=_RUN_AGAIN,
)
def unfinished(data: Dataset, context: Context) -> pl.DataFrame:
    """In movesrun, expectedDONEFiles must be filled in and equal retrievedDONEFiles."""
    if data["runs"]["finished"].is_null().all():
        raise NotApplicable
    return data["runs"].filter(~pl.col("finished"))


@moves_check(
    "moves.stand-in",
    "The emissions come from movesoutput",
    table="runs",
    message="{source} has tables of MOVES but no movesoutput. {stand_in} has its columns, and may be an old copy.",
    remedy="Put movesoutput back. If the other table is the run's output, rename it to movesoutput, "
    "or --waive moves.stand-in.",
)
def stand_in(data: Dataset, context: Context) -> pl.DataFrame:
    """A backup that outlives movesoutput, as while a database is reloaded, would pass for today's run."""
    rows = data.table("runs", "source", "stand_in").drop_nulls("stand_in")
    return rows.unique("source", keep="first", maintain_order=True)


@moves_check(
    "moves.empty-run",
    "Every run has output",
    table="runs",
    message="Run {run} has no emissions rows.",
    remedy=_RUN_AGAIN,
)
def empty_run(data: Dataset, context: Context) -> pl.DataFrame:
    """A run without emissions may be a lost part of a split run."""
    runs, keys = data["runs"], ["log", "run_id"]
    empty_runs = runs.filter(pl.sum("rows").over(keys) == 0)  # exports of single runs may share movesrun
    replaced_runs = runs.select("log", run_id="replaces").drop_nulls().explode("run_id")
    return empty_runs.join(replaced_runs, keys, how="anti", maintain_order="left")


@moves_check("moves.errors", "MOVES logged no error", table="errors", remedy=f"Fix its cause. {_RUN_AGAIN}")
def errors(data: Dataset, context: Context) -> pl.DataFrame:
    """After an error, totals can look right and be wrong. MOVES's messages are known by their text. An unknown one is
    an error unless it says that it is a warning."""
    return _list_messages(data, is_error)


@moves_check(
    "moves.warnings", "MOVES logged no warning", table="errors", level="warning", remedy="Judge whether it matters."
)
def warnings(data: Dataset, context: Context) -> pl.DataFrame:
    """Shows the warnings in moveserror. Those about months, days, hours and roads go to the checks of coverage."""
    return _list_messages(data, _is_other_warning)


def _is_other_warning(message: str) -> bool:
    return not is_error(message) and not PARTIAL_RUN_WARNING.search(message)


def _list_messages(data: Dataset, is_wanted: Callable[[str], bool]) -> pl.DataFrame:
    log = data.table("errors", "run", "message").select("run", "message")
    messages: list[tuple[str, str]] = join_messages(log.iter_rows())
    findings = [(run, f"Run {run}: {message}") for run, message in messages if is_wanted(message)]
    return pl.DataFrame(findings, {"run": pl.String, "message": pl.String}, orient="row")
