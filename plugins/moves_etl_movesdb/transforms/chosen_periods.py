"""Picks the periods of a summary from an inventory, whose totals cannot be weighted again."""

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.periods import MONTH_CODES, PARTIAL, period_name

_PERIOD = pl.col("period").str.strip_suffix(PARTIAL)


@attrs.frozen
class ChosenPeriods(Transform):
    name = "periods"
    codes: Sequence[str]

    def apply(self, data: Dataset, context: Context) -> Dataset:
        emissions = data.table("emissions", "source", "county", "period")
        _refuse_absent_periods(emissions, self.codes)
        _refuse_sccs_without_period(data, self.codes)
        is_chosen = _PERIOD.is_in(self.codes)
        other_periods = emissions.filter(~is_chosen)
        if other_periods.height:
            context.drop(other_periods, "of other periods than those asked for")
        tables = {name: rows.filter(is_chosen) for name, rows in data.tables.items() if "period" in rows.columns}
        return data.replace(**tables)


def _refuse_absent_periods(emissions: pl.DataFrame, codes: Sequence[str]) -> None:
    periods_by_county = emissions.group_by("source", "county", maintain_order=True).agg(_PERIOD.unique().sort())
    for source, county, periods in periods_by_county.iter_rows():
        if absent := [code for code in codes if code not in periods]:
            in_county = f" in county {county}" if county else ""
            raise InputError(
                f"{source or 'The inventory'} has no emissions of the period {_name_period(absent[0])}{in_county}, "
                f"only of {', '.join(map(_name_period, periods))}. "
                "Ask for those with --periods, or leave this source out."
            )


def _refuse_sccs_without_period(data: Dataset, codes: Sequence[str]) -> None:
    """A total would lack an SCC that has other periods and not this one. A source may rest for a month, though."""
    keys = ["county", "tribe", "scc", "year", "pollutant"]
    rows = data.table("emissions", *keys, "source", "line", "period", "emissions")
    if rows["period"].n_unique() < 2:
        return
    for code in codes:
        if code in MONTH_CODES:
            continue
        in_period = rows.filter(_PERIOD.eq(code))
        pollutants = in_period["pollutant"].unique().implode()
        emitting = rows.filter(pl.col("emissions") > 0, pl.col("pollutant").is_in(pollutants))
        without_period = emitting.join(in_period, keys, how="anti", nulls_equal=True, maintain_order="left")
        if without_period.height:
            row = without_period.row(0, named=True)
            raise InputError(
                f"{row['source']}:{row['line']}: SCC {row['scc']} has {pollutant_name(row['pollutant'])} for "
                f"{_name_period(row['period'])} and none for the period {_name_period(code)}, whose total would be "
                "short. Add its row, with 0 if it emits nothing then."
            )


def _name_period(code: str | None) -> str:
    """With the code, since that is what the user's table holds."""
    return f"{code} ({period_name(code)})" if code else "(none)"
