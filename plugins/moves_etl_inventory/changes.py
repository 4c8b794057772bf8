"""Checks of an export against the last good one.

Each loss is reported once, by the widest of year, county, period, pollutant and SCC that has gone. The publisher also
shows some of these checks the totals that are made of an inventory, such as an area's, each with its `place` in words.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, NotApplicable, Options, check, option, tons_per
from moves_etl.domain.pollutants import pollutant_order

_PLACE = ("county", "tribe", "place")
_PERIOD = ("year", *_PLACE, "period")
_TOTAL = (*_PERIOD, "pollutant")
_EVERYWHERE = {"county": pl.lit(None, pl.String), "tribe": pl.lit(None, pl.String), "place": pl.lit("all counties")}
_ANNUAL_FLOOR_TONS = 0.01


@attrs.frozen(kw_only=True)
class Change(Options):
    """How far a published export may move from the last good one."""

    name = "change"

    block: bool = option(True, "With false, every check against the last export only warns.")
    warn_percent: float = option(10.0, "Warn where a pollutant's total, in a county or overall, moves by more.")
    block_percent: float | None = option(25.0, "Block where it moves by more.")
    floor_tons: float | None = option(
        None,
        "A total that moves by no more than this passes, whatever the percentage. "
        "By default 0.01 for a year's total, and 0 for a shorter period or a toxic.",
    )

    def __attrs_post_init__(self) -> None:
        for name, value in attrs.asdict(self).items():
            if value is not None and value < 0:
                raise ValueError(f"{name} cannot be negative. Give 0 or more.")


def _remedy(id: str, cause: str) -> str:
    return f"{cause} If the change is meant, accept it once with `moves-etl run PIPELINE.toml --waive {id}`."


def _level(blocks: pl.Expr | bool, context: Context) -> pl.Expr:
    is_critical = pl.lit(context.options(Change).block) & blocks
    return pl.when(is_critical).then(pl.lit("critical")).otherwise(pl.lit("warning"))


def _floor(context: Context) -> pl.Expr:
    """A toxic's whole total, or a day's, is often less than what hardly matters in a year's NOx."""
    if (tons := context.options(Change).floor_tons) is not None:
        return pl.lit(tons)
    is_toxic = pl.col("pollutant").str.contains(r"^\d+$")
    is_annual = pl.col("period").str.contains(r"^A\b")
    return pl.when(is_annual & ~is_toxic & (pl.col("unit") == "TON")).then(_ANNUAL_FLOOR_TONS).otherwise(0.0)


def _summed(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """The known amounts, masses in tons, and whether any amount is `unknown`."""
    rows = Dataset("inventory", {"emissions": rows}).table("emissions", *key, "unit", "emissions")
    is_known = pl.col("emissions").is_finite().fill_null(False)
    rows = rows.select(
        *(pl.col(name).cast(pl.Int64 if name == "year" else pl.String) for name in key),
        unit=pl.when(tons_per().is_null()).then("unit").otherwise(pl.lit("TON")),
        emissions=pl.when(is_known).then(pl.col("emissions") * tons_per().fill_null(1.0)),
        unknown=~is_known,
    )
    return rows.group_by(*key, "unit").agg(pl.sum("emissions"), pl.any("unknown"))


def _totals(data: Dataset, context: Context) -> Dataset:
    tables = {} if context.previous is None else {"emissions": _summed(data.table("emissions"), _TOTAL)}
    return Dataset(data.shape, tables)


def _previous(context: Context) -> pl.DataFrame:
    if (rows := context.previous) is None:
        raise NotApplicable
    return rows


def _years(rows: pl.DataFrame) -> list[int]:
    return rows["year"].drop_nulls().unique().sort().to_list()


def _aligned(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """One year is compared with one year, whichever they are. Of several, each is compared with itself."""
    if len(_years(old)) > 1 or len(_years(new)) > 1:
        return old, new
    no_year = pl.lit(None, pl.Int64)
    return old.with_columns(year=no_year), new.with_columns(year=no_year)


def _sides(data: Dataset, context: Context) -> tuple[pl.DataFrame, pl.DataFrame]:
    return _aligned(_summed(_previous(context), _TOTAL), data["emissions"])


def _shared(rows: pl.DataFrame, other: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    return rows.join(other, key, how="semi", nulls_equal=True)


def _lost(old: pl.DataFrame, new: pl.DataFrame, within: Sequence[str], *columns: str) -> pl.DataFrame:
    """The old rows whose `columns` have gone, where what they are `within` has not."""
    return _shared(old, new, within).join(new, [*within, *columns], how="anti", nulls_equal=True)


def _with_words(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """With a `where`, a `when` and the pollutant's `name`. Criteria pollutants come first."""
    codes = sorted(rows["pollutant"].drop_nulls().unique(), key=pollutant_order)
    listed = context.reference("codes", "pollutant")
    known = {} if listed is None else dict(listed["code", "name"].rows())
    names = {code: f"{known[code]} ({code})" for code in codes if code.isdecimal() and known.get(code)}
    place = pl.coalesce(
        "place", pl.format("county {}", "county"), pl.format("tribe {}", "tribe"), pl.lit("the unnamed place")
    )
    rows = rows.sort(pl.col("pollutant").cast(pl.Enum(codes)), maintain_order=True)
    return rows.with_columns(
        name=pl.col("pollutant").replace(names).fill_null("(none)"),
        where=place + pl.lit(f" of scenario {context.scenario}" if context.scenario else ""),
        when=pl.concat_str(pl.col("period").fill_null("(none)"), "year", separator=" ", ignore_nulls=True),
        unit=pl.col("unit").fill_null("(no unit)"),
    )


def _worded(amount: pl.Expr) -> pl.Expr:
    text = amount.fill_nan(None).round_sig_figs(6).cast(pl.String).str.strip_suffix(".0")
    return text.fill_null("an unknown amount of")


def _one_for_each(lost: pl.DataFrame, key: Sequence[str], context: Context) -> pl.DataFrame:
    """Of the totals that went with each key, the gravest, which gives the loss its `size`."""
    lost = lost.sort(pl.col("period") != "A", "period", "year", "unit", "emissions")
    gravest = _with_words(lost, context).sort("level", pl.col("emissions") == 0, maintain_order=True)
    size = pl.format("{} {} of {} for period {}", _worded(pl.col("emissions")), "unit", "name", "when")
    return gravest.unique(key, keep="first", maintain_order=True).with_columns(size=size)


def _gone(lost: pl.DataFrame, column: str, remaining: pl.Series, context: Context) -> pl.DataFrame:
    """One row for a code that has gone everywhere, else one for each place that lost it."""
    from_several = (pl.struct(_PLACE).n_unique().over(column) > 1) & pl.col("place").is_null()
    wholly = from_several & ~pl.col(column).is_in(remaining.unique().implode(), nulls_equal=True)
    everywhere = lost.filter(wholly).with_columns(**_EVERYWHERE).group_by(*dict.fromkeys([*_TOTAL, column]), "unit")
    sums = everywhere.agg(pl.sum("emissions"), pl.min("level"))
    rows = pl.concat([sums, lost.filter(~wholly)], how="diagonal").sort(column, *_PLACE)
    rows = _one_for_each(rows, [column, *_PLACE], context).sort(column, *_PLACE)
    return _with_words(rows, context) if column == "pollutant" else rows


def _moves(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Each total's `old` and `new` amounts. One that has come to hold an unknown amount is NaN."""
    key = [*_TOTAL, "unit"]
    old, new = (rows.group_by(key).agg(pl.sum("emissions"), pl.any("unknown")) for rows in (old, new))
    both = old.join(new, key, how="full", nulls_equal=True, coalesce=True, suffix="_now").sort(key)
    became_unknown = pl.col("unknown_now") & ~pl.col("unknown").fill_null(False)
    now = pl.when(became_unknown).then(float("nan")).otherwise(pl.col("emissions_now").fill_null(0))
    return both.select(*key, old=pl.col("emissions").fill_null(0), new=now)


@check(
    "change.percent",
    "Totals are near those of the last export",
    remedy=_remedy(
        "change.percent", "Look at the runs that are new. `moves-etl diff` of the two outputs lists the cells."
    ),
    shrink=_totals,
    options=Change,
)
def percent(data: Dataset, context: Context) -> pl.DataFrame:
    """Each pollutant's total for a period, overall and in each county, moves by no more than change.block_percent, and
    so do the activity and a summary's own totals. Past change.warn_percent it warns. A total that leaves zero, or
    becomes unknown, is past any percentage."""
    limits = context.options(Change)
    old, new = _sides(data, context)
    old = _shared(old, new, _TOTAL)  # the rest is for the checks of what has gone
    rows = _moves(old, _shared(new, old, _TOTAL))
    if new.n_unique(_PLACE) > 1 and not new["place"].count():
        comparable = _shared(new, old, ["year", "period", "pollutant"])
        rows = pl.concat([_moves(old.with_columns(**_EVERYWHERE), comparable.with_columns(**_EVERYWHERE)), rows])
    before, change = pl.col("old"), pl.col("new") - pl.col("old")

    def past(limit: float | None) -> pl.Expr:
        if limit is None:
            return pl.lit(False)
        beyond = change.abs() > before.abs() * (limit / 100 + 1e-12)  # the last bits of a sum decide nothing
        return change.is_nan() | (beyond & (change.abs() > _floor(context)))

    rows = rows.filter(past(limits.warn_percent) | past(limits.block_percent))
    rows = rows.with_columns(level=_level(past(limits.block_percent), context))
    share = (100 * change / before.abs()).round(1)
    return _with_words(rows, context).with_columns(
        message=pl.format(
            "{} for period {} in {} went from {} to {} {}{}.",
            *("name", "when", "where", _worded(before), _worded(pl.col("new")), "unit"),
            pl.when(share.is_finite())
            .then(pl.format(" ({}{}%)", pl.when(share > 0).then(pl.lit("+")).otherwise(pl.lit("")), share))
            .otherwise(pl.lit("")),
        ),
    )


@check(
    "change.county",
    "No county has gone since the last export",
    message="The last export had {where}, with {size}, and this one has no emissions for it{in_year}.",
    remedy=_remedy("change.county", "Put its source back."),
    shrink=_totals,
)
def county(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county and tribe that had emissions in the last good export has some in this one, in each year."""
    lost = _lost(*_sides(data, context), ["year"], *_PLACE).with_columns(level=_level(True, context))
    rows = _one_for_each(lost, _PLACE, context).sort(_PLACE).drop("period", "pollutant")
    return rows.with_columns(in_year=pl.format(" in {}", "year").fill_null(""))


@check(
    "change.period",
    "No period has gone since the last export",
    message="Period {when} has gone from {where} since the last export, which had {size}.",
    remedy=_remedy("change.period", "Check the months that were run, and the periods that the pipeline asks for."),
    shrink=_totals,
)
def period(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the periods that it had in the last good export."""
    old, new = _sides(data, context)
    lost = _lost(old, new, ["year", *_PLACE], "period").with_columns(level=_level(True, context))
    return _gone(lost, "period", new["period"], context)


@check(
    "change.pollutant",
    "No pollutant has gone since the last export",
    message="{name} has gone from {where} since the last export, which had {size}.",
    remedy=_remedy("change.pollutant", "Check the pollutants of the RunSpec, and that the source is whole."),
    shrink=_totals,
)
def pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the pollutants that it had in the last good export, in each year and period."""
    old, new = _sides(data, context)
    lost = _lost(old, new, _PERIOD, "pollutant").with_columns(level=_level(True, context))
    return _gone(lost, "pollutant", new["pollutant"], context)


def _lost_cells(data: Dataset, context: Context) -> Dataset:
    """What each SCC has lost in a batch's counties, and the SCCs that remain."""
    if (previous := context.previous) is None:
        return Dataset(data.shape, {})
    cell = [*_TOTAL, "scc"]
    new = _summed(data.table("emissions"), cell)
    in_batch = pl.col("county").is_in(new["county"].unique().implode(), nulls_equal=True)
    old, new = _aligned(_summed(previous.filter(in_batch), cell), new)
    lost = _lost(old, new, _TOTAL, "scc")
    gained = _lost(_shared(new, lost, _TOTAL), old, _TOTAL, "scc").group_by(_TOTAL).agg(gained=pl.sum("emissions"))
    lost = lost.join(gained, _TOTAL, how="left", nulls_equal=True)
    mass = pl.col("emissions").sum().over(_TOTAL)
    is_short = mass - pl.col("gained").fill_null(0) > _floor(context) + 1e-9 * mass
    lost = lost.with_columns(level=_level(is_short & (pl.col("emissions") != 0), context)).drop("gained")
    return Dataset(data.shape, {"emissions": new.select(*_PLACE, "scc").unique(), "lost": lost})


@check(
    "change.scc",
    "No SCC has gone since the last export",
    message="SCC {scc} has {what} {where} since the last export, where it had {size}.",
    remedy=_remedy("change.scc", "Check the vehicles, fuels and processes of the RunSpec."),
    shrink=_lost_cells,
)
def scc(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the SCCs that it had in the last good export, each with its pollutants and periods. It only
    warns where no more than change.floor_tons went, or where new SCCs make up for it."""
    _previous(context)
    remaining = data["emissions"].with_columns(what=pl.lit("lost rows in"))
    rows = _gone(data["lost"], "scc", remaining["scc"], context)
    rows = rows.join(remaining, [*_PLACE, "scc"], how="left", nulls_equal=True, maintain_order="left")
    return rows.with_columns(pl.col("what").fill_null("gone from"))


@check(
    "change.year",
    "The years are those of the last export",
    message="The last export{scenario} was of {old}, and this one is of {new}.",
    remedy=_remedy("change.year", "Put a lost year's source back, or publish each year to a directory of its own."),
    shrink=_totals,
)
def year(data: Dataset, context: Context) -> pl.DataFrame:
    """No year of the last good export has gone. It only warns where a year was added, or where one year has taken the
    place of another, since their totals are then still compared."""
    old, new = _years(_previous(context)), _years(data["emissions"])
    several = len(old) > 1 or len(new) > 1
    if not several and not (old and new):
        raise NotApplicable
    if old == new:
        return pl.DataFrame()
    is_compared = not several or (bool(old) and set(old) <= set(new))
    return pl.select(
        old=pl.lit(", ".join(map(str, old)) or "no stated year"),
        new=pl.lit(", ".join(map(str, new)) or "no stated year"),
        scenario=pl.lit(f" of scenario {context.scenario}" if context.scenario else ""),
        level=_level(not is_compared, context),
    )


def _problems(id: str, data: Dataset, context: Context) -> pl.DataFrame:
    """Only the publisher can see these faults. It hands them over as a reader does the problems of a file."""
    rows = data.table("problems", "check").filter(check=id)
    if rows.is_empty() and context.previous is None:
        raise NotApplicable
    return rows.with_columns(level=_level(True, context))


@check(
    "change.scenario",
    "No scenario has gone since the last export",
    remedy=_remedy("change.scenario", "Put its source back, under the same name."),
)
def scenario(data: Dataset, context: Context) -> pl.DataFrame:
    """Each scenario of the last good export is in this one. One that was renamed cannot be compared."""
    return _problems("change.scenario", data, context)


@check(
    "change.baseline",
    "The last export can be compared with",
    remedy="Restore it from a backup. Or review this run's totals, and make them the baseline with "
    "`moves-etl run PIPELINE.toml --waive change.baseline`.",
)
def baseline(data: Dataset, context: Context) -> pl.DataFrame:
    """Where the folder has had a good export, latest.json names one, and its manifest and .inventory are whole."""
    return _problems("change.baseline", data, context)


@check(
    "change.promoted",
    "The promoted export can be compared with",
    remedy="Restore the files, or make them again with `moves-etl exports promote PIPELINE.toml RUN`.",
)
def promoted(data: Dataset, context: Context) -> pl.DataFrame:
    """The Production files that were promoted last are whole. They show what a resubmission would erase from EIS.
    `exports promote` also stops under this ID, at an export that lacks pollutants of the one promoted before."""
    return _problems("change.promoted", data, context)
