"""Which control reduces each pollutant of a process, and the tables in which EIS takes the controls."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import polars as pl

from moves_etl import Context
from moves_etl.domain.codes.lists import code_list
from moves_etl.domain.wording import some
from moves_etl_nonpoint.places import PROCESS, for_each

_OF_APPROACH = ("capture_efficiency", "effectiveness", "penetration")
PERCENTS = ("efficiency", *_OF_APPROACH)
_PLACE = ["source", "line"]
# The controls that may stand for a toxic, the first choice first (EPA's 2009 plan, 8.7.3).
_CONTROLLED_AS = {"VOC": ("VOC",), "PM": ("PM10-PRI", "PM10-FIL", "PM25-PRI", "PM25-FIL")}


@cache
def _outside_voc() -> dict[str, str | None]:
    rows = pl.read_csv(Path(__file__).with_name("toxics.csv"), comment_prefix="#", infer_schema=False)
    return {code: whole for whole, codes in rows.rows() for code in codes.split()}


def controlling_pollutants(pollutants: pl.Series, context: Context) -> pl.DataFrame:
    """For each `pollutant`, those whose control it is `controlled_as`, in the order of choice: its own is first."""
    toxics = set(code_list(context, "pollutant").filter(pl.col("kind").str.contains("HAP"))["code"])
    pairs = []
    for code in pollutants.unique().sort():
        whole = _outside_voc().get(code, "VOC" if code in toxics else None)
        pairs += [(code, other) for other in (code, *_CONTROLLED_AS.get(whole or "", ()))]
    return pl.DataFrame(pairs, {"pollutant": pl.String, "controlled_as": pl.String}, orient="row")


def applied_controls(emissions: pl.DataFrame, controls: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The control of each process and pollutant that has one, with the share that it leaves as `kept`."""
    choices = controlling_pollutants(emissions["pollutant"], context).with_row_index("choice")
    cells = emissions[*PROCESS, "pollutant"].join(choices, "pollutant", maintain_order="left_right")
    rules = controls.rename({"pollutant": "controlled_as"}).drop("year")
    applied = for_each(cells, rules, ["scc", "controlled_as"], [*PROCESS, "pollutant", "controlled_as"])
    applied = applied.filter(pl.col("choice") == pl.min("choice").over(*PROCESS, "pollutant"))
    covered = applied.filter(pl.col("pollutant") != pl.col("controlled_as")).sort("controlled_as", "pollutant")
    for (whole,), own in covered.group_by("controlled_as", maintain_order=True):
        toxics = some(own["pollutant"].unique(maintain_order=True))
        context.notice(f"{own['source'][0]}: the control of {whole} also reduces its toxics, {toxics}.")
    return applied.with_columns(kept=1 - _overall() / 100)


def _overall() -> pl.Expr:
    """The percentage that a control removes."""
    return pl.col("efficiency") * pl.col("capture_efficiency") * pl.col("effectiveness") * pl.col("penetration") / 1e6


def control_tables(applied: pl.DataFrame, context: Context) -> dict[str, pl.DataFrame]:
    """EIS has one capture, effectiveness and penetration for a process. Where its pollutants differ in them, each
    one's overall reduction is reported as its efficiency."""
    applied = applied.filter(pl.min_horizontal(PERCENTS) > 0)
    differ = pl.struct(_OF_APPROACH).n_unique().over(PROCESS) > 1
    if (mixed := applied.filter(differ)).height:
        context.notice(
            f"{mixed['source'][0]}: the pollutants of one SCC differ in capture, effectiveness or penetration, of "
            "which EIS takes one. Each pollutant's overall reduction is reported as its efficiency."
        )
    rows = applied.with_columns(
        *(pl.when(differ).then(100.0).otherwise(name).alias(name) for name in _OF_APPROACH),
        reduction_efficiency=pl.when(differ).then(_overall().round_sig_figs(8)).otherwise("efficiency"),
    )

    def firsts(*key: str) -> pl.DataFrame:
        return rows.unique([*PROCESS, *key], keep="first", maintain_order=True)

    return {
        "controls": firsts().select(*PROCESS, *_OF_APPROACH, *_PLACE),
        "control_measures": firsts("control_measure").select(*PROCESS, "control_measure", *_PLACE),
        "control_pollutants": rows.select(*PROCESS, "pollutant", "reduction_efficiency", *_PLACE),
    }
