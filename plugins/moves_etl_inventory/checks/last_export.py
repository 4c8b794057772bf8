"""Sets an export's totals beside those of the last good export, for the checks in `changes`."""

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, NotApplicable, Options, option, tons_per

# The publisher also hands over totals that are made of an inventory, such as an area's, each with its `place` in words.
PLACE = ("county", "tribe", "place")
PLACE_AND_PERIOD = ("year", *PLACE, "period")
TOTAL = (*PLACE_AND_PERIOD, "pollutant")
_ANNUAL_FLOOR_TONS = 0.01
_SUM_TOLERANCE = 1e-9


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


def choose_level(context: Context, *, blocks: pl.Expr | bool = True) -> pl.Expr:
    is_critical = pl.lit(context.options(Change).block) & blocks
    return pl.when(is_critical).then(pl.lit("critical")).otherwise(pl.lit("warning")).alias("level")


def floor_tons(context: Context) -> pl.Expr:
    """A toxic's whole total, or a day's, is often less than what hardly matters in a year's NOx."""
    chosen_floor = context.options(Change).floor_tons
    if chosen_floor is not None:
        return pl.lit(chosen_floor)
    is_toxic = pl.col("pollutant").str.contains(r"^\d+$")
    is_annual = pl.col("period").str.contains(r"^A\b")  # whole or partial
    return pl.when(is_annual, ~is_toxic, unit="TON").then(_ANNUAL_FLOOR_TONS).otherwise(0.0)


def get_last_emissions(context: Context) -> pl.DataFrame:
    """A check that calls this does not apply to a first export."""
    emissions = context.previous
    if emissions is None:
        raise NotApplicable
    return emissions


def shrink_to_totals(data: Dataset, context: Context) -> Dataset:
    if context.previous is None:
        return Dataset(data.shape, {})
    return Dataset(data.shape, {"emissions": _sum_emissions(data.table("emissions"), TOTAL)})


def get_old_and_new_totals(data: Dataset, context: Context) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`data` comes from `shrink_to_totals`."""
    return _align_years(_sum_emissions(get_last_emissions(context), TOTAL), data["emissions"])


def _sum_emissions(emissions: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The sum of the known amounts, with masses in tons, and whether any amount is `unknown`."""
    rows = Dataset("inventory", {"emissions": emissions}).table("emissions", *keys, "unit", "emissions")
    is_known = pl.col("emissions").is_finite().fill_null(False)
    rows = rows.select(
        *(pl.col(key).cast(pl.Int64 if key == "year" else pl.String) for key in keys),
        unit=pl.when(tons_per().is_null()).then("unit").otherwise(pl.lit("TON")),
        emissions=pl.when(is_known).then(pl.col("emissions") * tons_per().fill_null(1.0)),
        unknown=~is_known,
    )
    return rows.group_by(*keys, "unit").agg(pl.sum("emissions"), pl.any("unknown"))


def list_years(rows: pl.DataFrame) -> list[int]:
    return rows["year"].drop_nulls().unique().sort().to_list()


def _align_years(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """One year is compared with one year, whichever they are. Of several, each is compared with itself."""
    if len(list_years(old)) > 1 or len(list_years(new)) > 1:
        return old, new
    no_year = pl.lit(None, pl.Int64)
    return old.with_columns(year=no_year), new.with_columns(year=no_year)


def merge_places(rows: pl.DataFrame) -> pl.DataFrame:
    no_code = pl.lit(None, pl.String)
    return rows.with_columns(county=no_code, tribe=no_code, place=pl.lit("all counties"))


def _keep_shared(rows: pl.DataFrame, other: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return rows.join(other, keys, how="semi", nulls_equal=True)


def find_lost_rows(old: pl.DataFrame, new: pl.DataFrame, *columns: str, within: Sequence[str]) -> pl.DataFrame:
    """The old rows whose values in `columns` have gone, where what they are `within` has not."""
    return _keep_shared(old, new, within).join(new, [*within, *columns], how="anti", nulls_equal=True)


def compare_totals(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """The `old` and the `new` amount of each total that both have: first for all counties, then for each place."""
    old = _keep_shared(old, new, TOTAL)  # the rest is for the checks of what has gone
    by_place = _pair_amounts(old, _keep_shared(new, old, TOTAL))
    if new.n_unique(PLACE) < 2 or new["place"].count():
        return by_place
    with_new_counties = _keep_shared(new, old, ["year", "period", "pollutant"])
    return pl.concat([_pair_amounts(merge_places(old), merge_places(with_new_counties)), by_place])


def _pair_amounts(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """A total that has come to hold an unknown amount is NaN."""
    keys = [*TOTAL, "unit"]
    old, new = (rows.group_by(keys).agg(pl.sum("emissions"), pl.any("unknown")) for rows in (old, new))
    pairs = old.join(new, keys, how="full", nulls_equal=True, coalesce=True, suffix="_now").sort(keys)
    became_unknown = pl.col("unknown_now") & ~pl.col("unknown").fill_null(False)
    new_amount = pl.when(became_unknown).then(float("nan")).otherwise(pl.col("emissions_now").fill_null(0))
    return pairs.select(*keys, old=pl.col("emissions").fill_null(0), new=new_amount)


def shrink_to_lost_sccs(data: Dataset, context: Context) -> Dataset:
    """The table `lost` has what each SCC has lost in a batch's counties, and `emissions` has the SCCs that remain."""
    previous = context.previous
    if previous is None:
        return Dataset(data.shape, {})
    keys = [*TOTAL, "scc"]
    new = _sum_emissions(data.table("emissions"), keys)
    is_in_batch = pl.col("county").is_in(new["county"].unique().implode(), nulls_equal=True)
    old, new = _align_years(_sum_emissions(previous.filter(is_in_batch), keys), new)
    lost = find_lost_rows(old, new, "scc", within=TOTAL)
    new_sccs = find_lost_rows(_keep_shared(new, lost, TOTAL), old, "scc", within=TOTAL)
    lost = lost.join(new_sccs.group_by(TOTAL).agg(gained=pl.sum("emissions")), TOTAL, how="left", nulls_equal=True)
    lost_tons = pl.col("emissions").sum().over(TOTAL)
    leaves_total_short = lost_tons - pl.col("gained").fill_null(0) > floor_tons(context) + _SUM_TOLERANCE * lost_tons
    lost = lost.with_columns(choose_level(context, blocks=leaves_total_short & (pl.col("emissions") != 0)))
    return Dataset(data.shape, {"emissions": new.select(*PLACE, "scc").unique(), "lost": lost.drop("gained")})
