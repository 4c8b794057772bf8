"""Which control reduces each pollutant of a process, and the tables in which EIS takes the controls."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import polars as pl

from moves_etl import Context
from moves_etl.domain.codes.lists import code_list
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.wording import some
from moves_etl_nonpoint.places import PROCESS, SOURCE_LINE, match_by_place

_APPROACH_PERCENTS = ("capture_efficiency", "effectiveness", "penetration")
PERCENTS = ("efficiency", *_APPROACH_PERCENTS)
# The controls that may stand for a toxic that is part of VOC or of PM, the first choice first (EPA's 2009 plan, 8.7.3).
_CONTROLLED_AS = {"VOC": ("VOC",), "PM": ("PM10-PRI", "PM10-FIL", "PM25-PRI", "PM25-FIL")}
_PERCENT_REMOVED = (
    pl.col("efficiency") * pl.col("capture_efficiency") * pl.col("effectiveness") * pl.col("penetration") / 1e6
)


@cache
def _read_toxics_outside_voc() -> dict[str, str]:
    """For each toxic that is not part of VOC: `PM` if it is part of that, and else nothing."""
    rows = pl.read_csv(Path(__file__).with_name("toxics.csv"), comment_prefix="#", infer_schema=False)
    return {code: part_of or "" for part_of, codes in rows.rows() for code in codes.split()}


def list_controlling_pollutants(pollutants: pl.Series, context: Context) -> pl.DataFrame:
    """For each `pollutant`, those whose control it is `controlled_as`, in the order of choice: its own is first."""
    toxics = code_list(context, "pollutant").filter(pl.col("kind").str.contains("HAP"))["code"]
    part_of = dict.fromkeys(toxics, "VOC") | _read_toxics_outside_voc()
    pairs = []
    for code in pollutants.unique().sort():
        stand_ins = _CONTROLLED_AS.get(part_of.get(code, ""), ())
        pairs += [(code, controlled_as) for controlled_as in (code, *stand_ins)]
    return pl.DataFrame(pairs, {"pollutant": pl.String, "controlled_as": pl.String}, orient="row")


def match_controls(emissions: pl.DataFrame, controls: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The control of each process and pollutant that has one, with the share that it leaves as `kept`."""
    key = [*PROCESS, "pollutant"]
    choices = list_controlling_pollutants(emissions["pollutant"], context).with_row_index("choice")
    cells = emissions[key].join(choices, "pollutant", maintain_order="left_right")
    rules = controls.rename({"pollutant": "controlled_as"}).drop("year")
    matches = match_by_place(cells, rules, on=["scc", "controlled_as"], result_key=[*key, "controlled_as"])
    matches = matches.filter(pl.col("choice") == pl.min("choice").over(key))
    _note_controlled_toxics(matches, context)
    return matches.with_columns(kept=1 - _PERCENT_REMOVED / 100)


def _note_controlled_toxics(matches: pl.DataFrame, context: Context) -> None:
    toxics = matches.filter(pl.col("pollutant") != pl.col("controlled_as")).sort("controlled_as", "pollutant")
    for (controlled_as,), rows in toxics.group_by("controlled_as", maintain_order=True):
        names = some(map(pollutant_name, rows["pollutant"].unique(maintain_order=True)))
        context.notice(f"{rows['source'][0]}: the control of {controlled_as} also reduces its toxics, {names}.")


def make_control_tables(matches: pl.DataFrame, context: Context) -> dict[str, pl.DataFrame]:
    """EIS has one capture, effectiveness and penetration for a process. Where its pollutants differ in them, each
    one's overall reduction is reported as its efficiency."""
    rows = matches.filter(pl.min_horizontal(PERCENTS) > 0)
    approaches_differ = pl.struct(_APPROACH_PERCENTS).n_unique().over(PROCESS) > 1
    differing_rows = rows.filter(approaches_differ)
    if differing_rows.height:
        context.notice(
            f"{differing_rows['source'][0]}: the pollutants of one SCC differ in capture, effectiveness or "
            "penetration, of which EIS takes one. Each pollutant's overall reduction is reported as its efficiency."
        )
    rows = rows.with_columns(
        *(pl.when(approaches_differ).then(100.0).otherwise(name).alias(name) for name in _APPROACH_PERCENTS),
        reduction_efficiency=pl.when(approaches_differ)
        .then(_PERCENT_REMOVED.round_sig_figs(8))
        .otherwise("efficiency"),
    )
    approaches = rows.unique(PROCESS, keep="first", maintain_order=True)
    measures = rows.unique([*PROCESS, "control_measure"], keep="first", maintain_order=True)
    return {
        "controls": approaches.select(*PROCESS, *_APPROACH_PERCENTS, *SOURCE_LINE),
        "control_measures": measures.select(*PROCESS, "control_measure", *SOURCE_LINE),
        "control_pollutants": rows.select(*PROCESS, "pollutant", "reduction_efficiency", *SOURCE_LINE),
    }
