"""The checks that report a resubmission's effects, which the writer has worked out."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl_eis.checks.factory import Level
from moves_etl_eis.profiles import AFTER_2008, NONPOINT_AFTER_2008
from moves_etl_eis.resubmission.amounts import list_some, sort_by_importance, word_amount
from moves_etl_eis.resubmission.effects import CHANGE_FACTOR, CHANGE_TONS, EFFECTS_META, MATCH_KEY
from moves_etl_eis.wording import name_codes

_REMEDY_FOR_UNSENT_CATEGORY = (
    "This submission has no {} data, so EIS keeps all that it has of that category. Put its source back or, if it is "
    "sent apart, name only the files of the other categories in eis.submitted."
)


def _select_records(data: Dataset, *effects: str) -> pl.DataFrame:
    if EFFECTS_META not in data.meta:
        raise NotApplicable
    records: pl.DataFrame = data.meta[EFFECTS_META]
    return records.filter(pl.col("effect").is_in(effects))


def _keep_only_meta(data: Dataset, context: Context) -> Dataset:
    return Dataset(data.shape, {}, data.meta)


def _find_changed_totals(data: Dataset, context: Context) -> pl.DataFrame:
    records = _select_records(data, "changed")
    return records.with_columns(named_pollutant=name_codes(records, "pollutant"))


def _make_check(
    id: str, name: str, description: str, remedy: str, words_by_effect: Mapping[str, str], level: Level = "warning"
) -> Check:
    """A check with a finding for each reporting period that has one of these effects."""

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        records = sort_by_importance(_select_records(data, *words_by_effect))
        records = records.with_columns(amount=word_amount(records))
        periods = records.group_by("category", "is_category_sent", *MATCH_KEY, "effect", maintain_order=True)
        return periods.agg(amounts=list_some(pl.col("amount"))).with_columns(
            words=pl.col("effect").replace(dict(words_by_effect)),
            remedy=pl.when(~pl.col("is_category_sent")).then(pl.format(_REMEDY_FOR_UNSENT_CATEGORY, "category")),
            location=pl.coalesce("county", "tribe", "country"),
            named_period=name_codes(records, "period"),
        )

    return Check(
        id=id,
        name=name,
        find=find,
        level=level,
        message="{category} SCC {scc} of {location}, period {named_period}, {words}: {amounts}.",
        description=description,
        remedy=remedy,
        profiles=AFTER_2008,
        gathers=True,
        shrink=_keep_only_meta,
    )


CHECKS = [
    Check(
        id="eis.changed",
        name="Totals are near those of the last submission",
        find=_find_changed_totals,
        level="warning",
        message="{named_pollutant} is {new} tons, and was {tons} in {file}.",
        description=f"With eis.submitted: no annual total is more than {CHANGE_FACTOR} times, or less than one in "
        f"{CHANGE_FACTOR} of, the one that was sent, and over {CHANGE_TONS} tons from it.",
        remedy="Check the activity, the factor and their units. If the change is meant, say why in a comment.",
        profiles=NONPOINT_AFTER_2008,
        gathers=True,
        shrink=_keep_only_meta,
    ),
    _make_check(
        "eis.erased",
        "A resubmission erases nothing",
        "With eis.submitted or a promoted export: a county and SCC that is sent again, or replaced by a general or "
        "detailed SCC, has all the pollutants and periods that it had.",
        "Put back what is left out. If you mean to erase it, --waive eis.erased, or for a whole period "
        "--set eis.delete_stale=true.",
        {
            "erased": "is sent again with fewer pollutants, which erases",
            "period": "is left out of an SCC that is sent again, which may erase",
            "displaced": "is replaced by a general or detailed SCC with fewer records, which erases",
        },
        "critical",
    ),
    _make_check(
        "eis.left-behind",
        "A resubmission leaves nothing behind",
        "With eis.submitted: each county and SCC of the last submission is sent again, replaced or deleted.",
        "If it no longer holds, delete it with --set eis.delete_stale=true.",
        {"left": "is no longer sent, so EIS keeps"},
    ),
    _make_check(
        "eis.deleted",
        "A resubmission deletes nothing",
        "With eis.delete_stale: lists each reporting period for which a deletion is written.",
        "Make sure that each is meant to go before you submit as Production.",
        {"deleted": "is deleted, with"},
    ),
]
