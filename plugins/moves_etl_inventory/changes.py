"""Checks of an export against the last good one."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import polars as pl

from moves_etl import Context, Dataset, NotApplicable, Options, check, compare, option, pollutant_order

_PLACE = ["county", "tribe"]
_TOTAL = [*_PLACE, "pollutant", "period"]
_NAME = pl.coalesce(pl.format("county {}", "county"), pl.format("tribe {}", "tribe"), pl.lit("the unnamed place"))


@attrs.frozen(kw_only=True)
class Change(Options):
    """How far a published export may move from the last good one."""

    name = "change"

    warn_percent: float = option(10.0, "Warn where a pollutant's total, in a county or overall, moves by more.")
    block_percent: float | None = option(None, "Block where it moves by more. By default no percentage blocks.")
    floor_tons: float = option(0.01, "A total that moves by no more than this passes, whatever the percentage.")

    def __attrs_post_init__(self) -> None:
        for name, value in attrs.asdict(self).items():
            if value is not None and value < 0:
                raise ValueError(f"{name} cannot be negative. Give 0 or more.")


def _remedy(id: str, cause: str) -> str:
    return f"{cause} If the change is meant, accept it once with `moves-etl run PIPELINE.toml --waive {id}`."


def _previous(context: Context) -> pl.DataFrame:
    if (rows := context.previous) is None:
        raise NotApplicable
    return rows


def _shrink(cut: Callable[[pl.DataFrame], pl.DataFrame]) -> Callable[[Dataset, Context], Dataset]:
    def shrink(data: Dataset, context: Context) -> Dataset:
        if context.previous is None:
            return Dataset(data.shape, {})
        rows = data.table("emissions", *_TOTAL, "scc", "year", "unit", "emissions")
        return Dataset(data.shape, {"emissions": cut(rows)})

    return shrink


def _distinct(*columns: str) -> Callable[[Dataset, Context], Dataset]:
    return _shrink(lambda rows: rows.select(columns).unique())


def _totals(rows: pl.DataFrame) -> pl.DataFrame:
    """A missing amount makes its total NaN, where a plain sum would take it for zero."""
    return rows.group_by(*_TOTAL, "year", "unit").agg(pl.col("emissions").fill_null(float("nan")).sum())


@check(
    "change.percent",
    "Totals are near those of the last export",
    remedy=_remedy(
        "change.percent", "Look at the runs that are new. `moves-etl diff` of the two outputs lists the cells."
    ),
    shrink=_shrink(_totals),
    options=Change,
)
def percent(data: Dataset, context: Context) -> pl.DataFrame:
    """Each pollutant's total for a period, overall and in each county, moves by no more than change.warn_percent. It
    blocks only past change.block_percent. A total that leaves zero, or is unknown, is past any percentage."""
    limits = context.options(Change)
    old, new = _totals(_previous(context)), data["emissions"]
    if max(rows["year"].drop_nulls().n_unique() for rows in (old, new)) > 1:  # years are never added up
        old, new = (rows.with_columns(period=pl.concat_str("period", "year", separator=" ")) for rows in (old, new))
    old, new = old.drop("year"), new.drop("year")
    # What only one side has is new, or is for the checks of what has gone.
    local = compare(_shared(old, new, _TOTAL), _shared(new, old, _TOTAL), tolerance=0).cells.with_columns(where=_NAME)
    rows = local
    if pl.concat([old.select(_PLACE), new.select(_PLACE)]).n_unique() > 1:
        key = ["pollutant", "period"]
        overall = compare(_shared(old, new, key), _shared(new, old, key)).totals
        rows = pl.concat([overall.with_columns(where=pl.lit("all counties")), local], how="diagonal")
    before, after, change = pl.col("old").fill_null(0), pl.col("new").fill_null(0), pl.col("change")

    def past(limit: float | None) -> pl.Expr:
        if limit is None:
            return pl.lit(False)
        beyond = change.abs() > before.abs() * (limit / 100 + 1e-12)  # the last bits of a sum decide nothing
        return change.is_nan() | (beyond & (change.abs() > limits.floor_tons))

    rows = _named(rows.filter(past(limits.warn_percent) | past(limits.block_percent)), context)
    share = (100 * change / before.abs()).round(1)
    return rows.with_columns(
        level=pl.when(past(limits.block_percent)).then(pl.lit("critical")).otherwise(pl.lit("warning")),
        message=pl.format(
            "{} for period {} in {} went from {} to {} {}{}.",
            *(pl.col(name).fill_null("(none)") for name in ("name", "period", "where")),
            _worded(before),
            _worded(after),
            pl.col("unit").fill_null("(no unit)"),
            pl.when(share.is_finite())
            .then(pl.format(" ({}{}%)", pl.when(share > 0).then(pl.lit("+")).otherwise(pl.lit("")), share))
            .otherwise(pl.lit("")),
        ),
    )


def _named(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Criteria pollutants first, and each toxic with a `name` beside its number."""
    codes = sorted(rows["pollutant"].drop_nulls().unique(), key=pollutant_order)
    listed = context.reference("codes", "pollutant")
    known = {} if listed is None else dict(listed["code", "name"].rows())
    names = {code: f"{known[code]} ({code})" for code in codes if code.isdecimal() and known.get(code)}
    rows = rows.sort(pl.col("pollutant").cast(pl.Enum(codes)), maintain_order=True)
    return rows.with_columns(name=pl.col("pollutant").replace(names))


def _worded(amount: pl.Expr) -> pl.Expr:
    text = amount.fill_nan(None).round_sig_figs(6).cast(pl.String).str.strip_suffix(".0")
    return text.fill_null("an unknown amount of")


def _shared(rows: pl.DataFrame, other: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    return rows.join(other, key, how="semi", nulls_equal=True)


@check(
    "change.county",
    "No county has gone since the last export",
    message="The last export had {where}, and this one has no emissions for it.",
    remedy=_remedy("change.county", "Put its source back."),
    shrink=_distinct(*_PLACE),
)
def county(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county and tribe that had emissions in the last good export has some in this one."""
    old = _previous(context).select(_PLACE).unique()
    return old.join(data["emissions"], _PLACE, how="anti", nulls_equal=True).sort(_PLACE).with_columns(where=_NAME)


def _gone(column: str, data: Dataset, context: Context) -> pl.DataFrame:
    """One row for a code that has gone everywhere, else one for each county that lost it. A county that has gone
    itself is not reported again."""
    key, old, new = [*_PLACE, column], _previous(context), data["emissions"]
    old = _shared(old.select(key).unique(), new, _PLACE)
    lost = old.join(new, key, how="anti", nulls_equal=True).sort(column, *_PLACE)
    wholly = (pl.len().over(column) > 1) & ~pl.col(column).is_in(new[column].unique().implode(), nulls_equal=True)
    everywhere = lost.filter(wholly).select(pl.col(column).unique(maintain_order=True))
    return pl.concat(
        [everywhere.with_columns(where=pl.lit("all counties")), lost.filter(~wholly).with_columns(where=_NAME)],
        how="diagonal",
    )


@check(
    "change.scc",
    "No SCC has gone since the last export",
    level="warning",
    message="SCC {scc} has gone from {where} since the last export.",
    remedy=_remedy("change.scc", "Check the vehicles, fuels and processes of the RunSpec."),
    shrink=_distinct(*_PLACE, "scc"),
)
def scc(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the SCCs that it had in the last good export."""
    return _gone("scc", data, context)


@check(
    "change.pollutant",
    "No pollutant has gone since the last export",
    level="warning",
    message="Pollutant {name} has gone from {where} since the last export.",
    remedy=_remedy("change.pollutant", "Check the pollutants of the RunSpec."),
    shrink=_distinct(*_PLACE, "pollutant"),
)
def pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the pollutants that it had in the last good export."""
    return _named(_gone("pollutant", data, context), context)


@check(
    "change.period",
    "No period has gone since the last export",
    level="warning",
    message="Period {period} has gone from {where} since the last export.",
    remedy=_remedy("change.period", "Check the periods that the pipeline asks for."),
    shrink=_distinct(*_PLACE, "period"),
)
def period(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county still has the periods that it had in the last good export."""
    return _gone("period", data, context)


@check(
    "change.year",
    "The year is that of the last export",
    level="warning",
    message="The last export was of {old}, and this one is of {new}.",
    remedy=_remedy("change.year", "Publish each year to a directory of its own."),
    shrink=_distinct("year"),
)
def year(data: Dataset, context: Context) -> pl.DataFrame:
    """Where the rows of both give their year, it is the same."""
    old, new = (rows["year"].drop_nulls().unique().sort().to_list() for rows in (_previous(context), data["emissions"]))
    if not old or not new:
        raise NotApplicable
    return pl.DataFrame({"old": [old], "new": [new]}) if old != new else pl.DataFrame()
