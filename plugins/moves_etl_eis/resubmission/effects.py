"""Works out what a submission will do to the records that EIS holds, and adds deletions on request.

A record that is sent again with much the same total is of no interest. Each of the others gets an `effect`:

- `erased`: its period is sent again without its pollutant.
- `period`: its process is sent again without its period.
- `replaced`: a general SCC is sent for its detailed one, or the reverse, with its period and pollutant.
- `displaced`: the same, but without its period or pollutant.
- `left`: its process is not sent, so EIS keeps it.
- `deleted`: with eis.delete_stale, it would have been `period` or `left`, and a deletion is written for it.
- `changed`: it is sent again, with a `new` total that is far from the old one.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, tons_per
from moves_etl_eis.codes.general_sccs import find_general_pairs
from moves_etl_eis.components import ROUTINE
from moves_etl_eis.joins import drop_matching, keep_matching
from moves_etl_eis.resubmission.amounts import describe_records
from moves_etl_eis.resubmission.submitted import LOCATION_KEY, PERIOD_KEY, PROCESS_KEY

EFFECTS_META = "eis.resubmission"  # the key in a part's metadata under which the writer hands them to the checks
CHANGE_FACTOR, CHANGE_TONS = 2, 0.1  # a total has changed if it differs by more than both
# How EIS matches periods. `operation` is the operating type, with an empty one taken as routine.
MATCH_KEY = [*PROCESS_KEY, "period", "operation"]
_OPERATION = pl.col("operating_type").fill_null(ROUTINE).alias("operation")
_COUNTY = pl.col("county").fill_null("")
_SCC = pl.col("scc").fill_null("")
_EFFECTS_BY_VERB = {
    "erases from EIS": ["erased", "period", "displaced"],
    "replaces, by sending a general SCC for detailed ones or the reverse,": ["replaced"],
    "leaves behind in EIS": ["left"],
    "deletes": ["deleted"],
}


@attrs.frozen(eq=False)
class Resubmission:
    """The records in EIS that have an `effect`, and the first county and SCC that are sent in each category."""

    records: pl.DataFrame
    first_processes: Mapping[str, tuple[str, str]]

    def add_to(self, part: Dataset, category: str) -> Dataset:
        """Findings and deletions travel with a category's first county and SCC, so that each is given once."""
        emissions = part.table("emissions", "county", "scc")
        if emissions.is_empty() or _find_first_process(emissions) != self.first_processes.get(category):
            return part
        belongs_here = pl.col("category") == category
        if category == min(self.first_processes):  # one part also takes the categories that are not sent at all
            belongs_here |= ~pl.col("category").is_in(list(self.first_processes))
        records = self.records.filter(belongs_here)
        deletions = records.filter(effect="deleted").unique(MATCH_KEY, maintain_order=True).select(PERIOD_KEY)
        if deletions.height:
            if "deletions" in part:
                deletions = pl.concat([part["deletions"], deletions], how="diagonal_relaxed")
            part = part.replace(deletions=deletions)
        return attrs.evolve(part, meta={**part.meta, EFFECTS_META: records})


def predict_effects(
    records_in_eis: pl.DataFrame, batches: Iterable[Sequence[Dataset]], delete_stale: bool, context: Context
) -> Resubmission:
    """Each of the `batches` is in pieces as they will be written, with a `category` in their emissions and deletions.

    Only a batch's pieces together have all that is sent of its counties.
    """
    records_in_eis = records_in_eis.with_columns(_OPERATION)
    first_processes: dict[str, tuple[str, str]] = {}
    sent_counties: set[str] = set()
    affected = []
    for pieces in filter(None, batches):
        sent, deletions = _stack_pieces(pieces, "emissions"), _stack_pieces(pieces, "deletions")
        for (category,), emissions in sent.select("category", "county", "scc").group_by("category"):
            first_processes.setdefault(category, _find_first_process(emissions))
        counties = set(pl.concat([sent.select(_COUNTY), deletions.select(_COUNTY)])["county"].unique())
        sent_counties |= counties
        old_records = records_in_eis.filter(_COUNTY.is_in(counties))
        affected.append(_classify_unsent(old_records, sent, deletions, delete_stale, context))
        affected.append(_find_changed_totals(old_records, sent))
    of_other_counties = records_in_eis.filter(~_COUNTY.is_in(sent_counties))
    affected.append(_mark(of_other_counties, "deleted" if delete_stale else "left"))
    records = pl.concat(affected, how="diagonal").sort("category", *PERIOD_KEY, "pollutant")
    _refuse_clearing_a_category(records, list(first_processes))
    _summarize_effects(records, context)
    return Resubmission(
        records.with_columns(is_category_sent=pl.col("category").is_in(list(first_processes))), first_processes
    )


def _stack_pieces(pieces: Sequence[Dataset], table: str) -> pl.DataFrame:
    return pl.concat([piece[table] for piece in pieces], how="diagonal_relaxed").with_columns(_OPERATION)


def _find_first_process(emissions: pl.DataFrame) -> tuple[str, str]:
    county, scc = emissions.select(_COUNTY.min(), _SCC.filter(_COUNTY.eq(_COUNTY.min())).min()).row(0)
    return county, scc


def _mark(records: pl.DataFrame, effect: str) -> pl.DataFrame:
    return records.with_columns(effect=pl.lit(effect))


def _split_by_match(records: pl.DataFrame, others: pl.DataFrame, key: list[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The records that match one of the others in category and key, and those that do not."""
    columns = ["category", *key]
    return keep_matching(records, others, columns), drop_matching(records, others, columns)


def _classify_unsent(
    old_records: pl.DataFrame, sent: pl.DataFrame, deletions: pl.DataFrame, delete_stale: bool, context: Context
) -> pl.DataFrame:
    _, unsent = _split_by_match(old_records, sent, [*MATCH_KEY, "pollutant"])
    erased, unsent = _split_by_match(unsent, sent, MATCH_KEY)
    _, unsent = _split_by_match(unsent, deletions, MATCH_KEY)  # the source deletes these itself
    of_sent_processes, of_unsent_processes = _split_by_match(unsent, sent, PROCESS_KEY)
    replacements = _move_to_replaced_sccs(sent, of_unsent_processes["scc"], context)
    of_replaced_sccs, left = _split_by_match(of_unsent_processes, replacements, [*LOCATION_KEY, "scc"])
    record_key = [*LOCATION_KEY, "scc", "period", "operation", "pollutant"]
    replaced, displaced = _split_by_match(of_replaced_sccs, replacements, record_key)
    marked = [
        _mark(erased, "erased"),
        _mark(replaced, "replaced"),
        _mark(displaced, "displaced"),
        _mark(of_sent_processes, "deleted" if delete_stale else "period"),
        _mark(left, "deleted" if delete_stale else "left"),
    ]
    return pl.concat(marked)


def _move_to_replaced_sccs(sent: pl.DataFrame, old_sccs: pl.Series, context: Context) -> pl.DataFrame:
    """A copy of each sent row under each SCC that its own replaces.

    EIS deletes a general SCC when detailed ones arrive, and the reverse (EPA's 2009 plan, section 8).
    """
    pairs = find_general_pairs(pl.concat([sent["scc"], old_sccs]), context)
    both_ways = pl.concat([pairs.select(scc="general", old="detailed"), pairs.select(scc="detailed", old="general")])
    return sent.join(both_ways, "scc").with_columns(scc="old")


def _find_changed_totals(old_records: pl.DataFrame, sent: pl.DataFrame) -> pl.DataFrame:
    """The annual nonpoint records whose `new` total is far from the one in EIS."""
    key = ["category", *MATCH_KEY, "pollutant"]
    annual = sent.filter(category="Nonpoint", period="A")
    new_totals = annual.group_by(key).agg(new=(pl.col("emissions") * tons_per()).sum())
    new, old = pl.col("new"), pl.col("tons")
    differs_by_factor = pl.max_horizontal(new, old) > CHANGE_FACTOR * pl.min_horizontal(new, old)
    differs_by_tons = (new - old).abs() > CHANGE_TONS
    pairs = old_records.join(new_totals, key, nulls_equal=True)
    return _mark(pairs.filter(differs_by_factor, differs_by_tons), "changed")


def _refuse_clearing_a_category(records: pl.DataFrame, sent_categories: list[str]) -> None:
    cleared = records.filter(pl.col("effect") == "deleted", ~pl.col("category").is_in(sent_categories))
    if cleared.height:
        raise InputError(
            f"{cleared['file'][0]} holds {cleared['category'][0]} data and this submission has none, so "
            "eis.delete_stale would clear that whole category from EIS. Put its source back, or name only the files "
            "of the other categories in eis.submitted."
        )


def _summarize_effects(records: pl.DataFrame, context: Context) -> None:
    if records["effect"].is_in(["changed", "replaced"]).all():
        context.notice("This submission replaces every record of the last one. It erases and leaves behind nothing.")
    for verb, effects in _EFFECTS_BY_VERB.items():
        affected = records.filter(pl.col("effect").is_in(effects))
        if affected.height:
            context.notice(f"This submission {verb} {describe_records(affected)}.")
