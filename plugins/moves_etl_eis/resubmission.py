"""Works out what a submission will erase from EIS and leave behind there, and adds deletions on request."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import attrs
import polars as pl

from moves_etl import Check, Context, Dataset, InputError, NotApplicable, tons_per
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_eis.checks.rules import Level
from moves_etl_eis.codes.general_sccs import general_pairs
from moves_etl_eis.profiles import LATER, LATER_NONPOINT
from moves_etl_eis.submitted import LOCATION, PERIOD, PROCESS

_FINDINGS = "eis.resubmission"  # the key in a part's metadata under which the writer hands them to the checks
_NAMED_POLLUTANTS = 6
_FAR, _SLIGHT_TONS = 2, 0.1
_MATCH = [*PROCESS, "period", "operation"]
_OPERATION = pl.col("operating_type").fill_null("R").alias("operation")
_COUNTY = pl.col("county").fill_null("")
_ERASURES = {
    "erased": "is sent again with fewer pollutants, which erases",
    "period": "is left out of an SCC that is sent again, which may erase",
    "displaced": "is replaced by a general or detailed SCC with fewer records, which erases",
}


@attrs.frozen(eq=False)
class Resubmission:
    """The records in EIS that are not sent again, each with its `fate`, and the first county of each category."""

    unsent: pl.DataFrame
    first_counties: Mapping[str, str]

    def added_to(self, part: Dataset, category: str) -> Dataset:
        """Findings and deletions travel with a category's first county, so that each is given once."""
        counties = part.table("emissions", "county").select(_COUNTY)["county"]
        if counties.is_empty() or counties.min() != self.first_counties.get(category):
            return part
        mine = pl.col("category") == category
        if category == min(self.first_counties):
            mine |= ~pl.col("category").is_in(list(self.first_counties))
        rows = self.unsent.filter(mine)
        deletions = rows.filter(fate="deleted").unique(_MATCH, maintain_order=True).select(PERIOD)
        if deletions.height:
            own = [part["deletions"]] if "deletions" in part else []
            part = part.replace(deletions=pl.concat([*own, deletions], how="diagonal_relaxed"))
        return attrs.evolve(part, meta={**part.meta, _FINDINGS: rows})


def foresee(held: pl.DataFrame, sent: Iterable[Dataset], delete: bool, context: Context) -> Resubmission:
    """`sent` are the batches as they will be written, with a `category` in their emissions and deletions."""
    held = held.with_columns(_OPERATION)
    first: dict[str, str] = {}
    seen: set[str] = set()
    unsent = []
    for batch in sent:
        rows, deletions = (batch[table].with_columns(_OPERATION) for table in ("emissions", "deletions"))
        first = dict(rows.group_by("category").agg(_COUNTY.min()).rows()) | first
        counties = set(pl.concat([rows.select(_COUNTY), deletions.select(_COUNTY)])["county"].unique())
        seen |= counties
        own = held.filter(_COUNTY.is_in(counties))
        unsent += [_unsent(own, rows, deletions, delete, context), _far_from(own, rows)]
    gone = held.filter(~_COUNTY.is_in(seen)).with_columns(fate=pl.lit("deleted" if delete else "left"))
    result = pl.concat([*unsent, gone], how="diagonal").sort("category", *PERIOD, "pollutant")
    foreign = result.filter((pl.col("fate") == "deleted") & ~pl.col("category").is_in(list(first)))
    if foreign.height:
        raise InputError(
            f"{foreign['file'][0]} holds {foreign['category'][0]} data and this submission has none, so "
            "eis.delete_stale would clear that whole category from EIS. Leave the file out of eis.submitted."
        )
    _summarize(result, context)
    return Resubmission(result, first)


def _unsent(
    held: pl.DataFrame, rows: pl.DataFrame, deletions: pl.DataFrame, delete: bool, context: Context
) -> pl.DataFrame:
    def having(records: pl.DataFrame, other: pl.DataFrame, key: list[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
        on = ["category", *key]
        return records.join(other, on, "semi", nulls_equal=True), records.join(other, on, "anti", nulls_equal=True)

    _, absent = having(held, rows, [*_MATCH, "pollutant"])
    erased, absent = having(absent, rows, _MATCH)
    _, absent = having(absent, deletions, _MATCH)  # the source deletes these itself
    periods, processes = having(absent, rows, PROCESS)
    successors = _under_replaced_sccs(rows, processes["scc"], context)
    gone, processes = having(processes, successors, [*LOCATION, "scc"])
    replaced, displaced = having(gone, successors, [*LOCATION, "scc", "period", "operation", "pollutant"])
    fates = {"erased": [erased], "replaced": [replaced], "displaced": [displaced]}
    fates |= {"deleted": [periods, processes]} if delete else {"period": [periods], "left": [processes]}
    return pl.concat(frame.with_columns(fate=pl.lit(fate)) for fate, frames in fates.items() for frame in frames)


def _under_replaced_sccs(rows: pl.DataFrame, held_sccs: pl.Series, context: Context) -> pl.DataFrame:
    """The rows that are sent, under each SCC that theirs replaces.

    EIS deletes a general SCC when detailed ones arrive, and the reverse (EPA's 2009 plan, section 8).
    """
    pairs = general_pairs(pl.concat([rows["scc"], held_sccs]), context)
    both_ways = pl.concat([pairs.select(scc="general", old="detailed"), pairs.select(scc="detailed", old="general")])
    return rows.join(both_ways, "scc").with_columns(scc="old")


def _far_from(held: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The annual nonpoint records whose `new` total is far from the one in EIS."""
    key, new, old = ["category", *_MATCH, "pollutant"], pl.col("new"), pl.col("tons")
    sent = rows.filter(category="Nonpoint", period="A").group_by(key).agg(new=(pl.col("emissions") * tons_per()).sum())
    far = (pl.max_horizontal(new, old) > _FAR * pl.min_horizontal(new, old)) & ((new - old).abs() > _SLIGHT_TONS)
    return held.join(sent, key, nulls_equal=True).filter(far).with_columns(fate=pl.lit("far"))


def _summarize(unsent: pl.DataFrame, context: Context) -> None:
    if unsent["fate"].is_in(["far", "replaced"]).all():
        context.notice("This submission replaces every record of the last one. It erases and leaves behind nothing.")
    verbs = {
        "erases from EIS": list(_ERASURES),
        "replaces, by sending a general SCC for detailed ones or the reverse,": ["replaced"],
        "leaves behind in EIS": ["left"],
        "deletes": ["deleted"],
    }
    for verb, fates in verbs.items():
        if (rows := unsent.filter(pl.col("fate").is_in(fates))).height:
            context.notice(f"This submission {verb} {_described(rows)}.")


def _described(rows: pl.DataFrame) -> str:
    totals = rows.group_by("pollutant", "period").agg(tons=_total()).sort("pollutant", "period")
    totals = totals.sort(
        pl.col("period") != "A", _is_minor(totals), -pl.col("tons"), nulls_last=True, maintain_order=True
    )
    masses = totals.select(_listed(pl.format("{} in period {}", _mass(), pl.col("period").fill_null("?"))))
    records, places = rows.height, rows.n_unique(LOCATION)
    return f"{records:,} record{'s' * (records > 1)} of {places:,} location{'s' * (places > 1)}: {masses.item()}"


def _is_minor(rows: pl.DataFrame) -> pl.Expr:
    """Whether a pollutant is no criteria pollutant. By tons alone, CO2 would lead every list."""
    codes = rows["pollutant"].drop_nulls().unique()
    return pl.col("pollutant").is_in([code for code in codes if pollutant_order(code) >= pollutant_order("CO2")])


def _total() -> pl.Expr:
    return pl.when(pl.col("tons").null_count() == 0).then(pl.sum("tons"))


def _mass() -> pl.Expr:
    tons = pl.col("tons").round_sig_figs(6).cast(pl.String).str.strip_suffix(".0")
    name = pl.col("pollutant").fill_null("?")
    return pl.coalesce(pl.format("{} tons of {}", tons, name), name)


def _listed(texts: pl.Expr) -> pl.Expr:
    more = pl.len().cast(pl.Int64) - _NAMED_POLLUTANTS
    rest = pl.when(more > 0).then(pl.format(" and {} more", more)).otherwise(pl.lit(""))
    return pl.concat_str(texts.head(_NAMED_POLLUTANTS).str.join(", "), rest)


def _check(
    id: str, name: str, description: str, remedy: str, messages: Mapping[str, str], level: Level = "warning"
) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        if _FINDINGS not in data.meta:
            raise NotApplicable
        rows: pl.DataFrame = data.meta[_FINDINGS].filter(pl.col("fate").is_in(list(messages)))
        rows = rows.sort(_is_minor(rows), -pl.col("tons"), nulls_last=True, maintain_order=True).with_columns(
            mass=_mass()
        )
        periods = rows.group_by("category", *_MATCH, "fate", maintain_order=True).agg(lost=_listed(pl.col("mass")))
        return periods.with_columns(
            words=pl.col("fate").replace(dict(messages)), place=pl.coalesce("county", "tribe", "country")
        )

    return Check(
        id=id,
        name=name,
        find=find,
        level=level,
        message="{category} SCC {scc} of {place}, period {period}, {words}: {lost}.",
        description=description,
        remedy=remedy,
        profiles=LATER,
        gathers=True,
        shrink=lambda data, _: Dataset(data.shape, {}, data.meta),
    )


def _changed_much(data: Dataset, context: Context) -> pl.DataFrame:
    if _FINDINGS not in data.meta:
        raise NotApplicable
    rows: pl.DataFrame = data.meta[_FINDINGS]
    return rows.filter(fate="far")


CHECKS = [
    Check(
        id="eis.changed",
        name="Totals are near those of the last submission",
        find=_changed_much,
        level="warning",
        message="{pollutant} is {new} tons, and was {tons} in {file}.",
        description=f"With eis.submitted: no annual total is more than {_FAR} times, or less than one in {_FAR} of, "
        f"the one that was sent, and over {_SLIGHT_TONS} tons from it.",
        remedy="Check the activity, the factor and their units. If the change is meant, say why in a comment.",
        profiles=LATER_NONPOINT,
        gathers=True,
        shrink=lambda data, _: Dataset(data.shape, {}, data.meta),
    ),
    _check(
        "eis.erased",
        "A resubmission erases nothing",
        "With eis.submitted or a promoted export: a county and SCC that is sent again, or replaced by a general or "
        "detailed SCC, has all the pollutants and periods that it had.",
        "Put back what is left out. If you mean to erase it, --waive eis.erased, or for a whole period "
        "--set eis.delete_stale=true.",
        _ERASURES,
        "critical",
    ),
    _check(
        "eis.left-behind",
        "A resubmission leaves nothing behind",
        "With eis.submitted: each county and SCC of the last submission is sent again, replaced or deleted.",
        "If it no longer holds, delete it with --set eis.delete_stale=true.",
        {"left": "is no longer sent, so EIS keeps"},
    ),
    _check(
        "eis.deleted",
        "A resubmission deletes nothing",
        "With eis.delete_stale: lists each reporting period for which a deletion is written.",
        "Make sure that each is meant to go before you submit as Production.",
        {"deleted": "is deleted, with"},
    ),
]
