"""Finds two SCCs of different schemes that stand for the same vehicles, as 2201210080 and 2201210501 do."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Self

import attrs
import polars as pl

from moves_etl import Context, Dataset, check
from moves_etl.domain.sccs import (
    ALL_BUT_REFUELING,
    MERGED_NONROAD_SCC,
    MOBILE6_SCC,
    STAGE_TWO,
    is_mobile6_gasoline,
    parse_vehicles,
    processes_of,
    sector_prefix,
    vehicles_overlap,
)
from moves_etl.domain.vehicles import DIESEL, GASOLINE
from moves_etl_inventory.checks.duplicates import list_records_by_source
from moves_etl_inventory.records import add_pollutant_name


@check(
    "inventory.two-schemes",
    "No vehicles stand under the SCCs of two schemes",
    remedy="Adding them would double the total. Leave one of them out.",
    as_read=True,
)
def two_schemes(data: Dataset, context: Context) -> pl.DataFrame:
    """The SCCs of EIS, MOVES, SMOKE and MOBILE6, Stage II's and the NEI's merged nonroad ones are different codes for
    the same vehicles."""
    records = list_records_by_source(data)
    sccs = records["scc"].unique().drop_nulls().sort().to_list()
    onroad_pairs, nonroad_pairs = list(_pair_onroad_sccs(sccs)), list(_pair_nonroad_sccs(sccs))
    if not onroad_pairs and not nonroad_pairs:
        return records.clear()
    pairs = _pair_records(records.filter(pl.col("emissions") != 0), [*onroad_pairs, *nonroad_pairs])
    # One NEI file has the merged nonroad SCCs beside those that were not merged.
    is_merged = pl.col("scc").is_in([merged_scc for merged_scc, _ in nonroad_pairs])
    doubled = pairs.filter(~is_merged | (pl.col("source") != pl.col("other source")))
    doubled = add_pollutant_name(doubled.unique(["county", "source", "scc"], keep="first", maintain_order=True))
    message = pl.format(
        "SCC {} in {} and SCC {} in {} both hold {} of the same vehicles, under two schemes.",
        "scc",
        "source",
        "other scc",
        "other source",
        pl.col("pollutant_name").fill_null("emissions"),
    )
    return doubled.with_columns(message=message)


def _pair_records(records: pl.DataFrame, scc_pairs: Sequence[tuple[str, str]]) -> pl.DataFrame:
    """Each record of the first SCC of a pair, with the `other scc` and `other source` of one in the same cell."""
    keys = [column for column in ("county", "tribe", "period", "pollutant") if column in records.columns]
    year = pl.col("year") if "year" in records.columns else pl.lit(None, pl.Int64)
    others = records.select(*keys, pl.col("scc", "source").name.prefix("other "), year.alias("other year")).unique()
    pairs = records.join(pl.DataFrame(scc_pairs, ["scc", "other scc"], orient="row"), "scc", maintain_order="left")
    pairs = pairs.join(others, [*keys, "other scc"], nulls_equal=True, maintain_order="left")
    return pairs.filter((year == pl.col("other year")).fill_null(True))


@attrs.frozen
class _OnroadScc:
    """What an onroad SCC stands for. None among the IDs of its `vehicles` means all."""

    code: str
    scheme: str
    vehicles: tuple[int | None, ...]
    processes: frozenset[int]

    def overlaps(self, other: Self) -> bool:
        # Stage II's SCCs are parts of one total, and so are MOBILE6's. Those of the NEI and SMOKE are MOVES's own.
        if self.scheme == other.scheme and self.scheme != "moves":
            return False
        return vehicles_overlap(self.vehicles, other.vehicles) and not self.processes.isdisjoint(other.processes)


def _parse_onroad_scc(scc: str) -> _OnroadScc | None:
    if re.fullmatch(MOBILE6_SCC, scc):
        fuel = GASOLINE if is_mobile6_gasoline(scc) else DIESEL
        return _OnroadScc(scc, "mobile6", (fuel, None, None), ALL_BUT_REFUELING)
    vehicles = parse_vehicles(scc)
    if vehicles is None:
        return None
    return _OnroadScc(scc, "stage2" if scc.startswith(STAGE_TWO) else "moves", vehicles, processes_of(scc))


def _pair_onroad_sccs(sccs: Sequence[str]) -> Iterator[tuple[str, str]]:
    by_fuel: dict[int | None, list[_OnroadScc]] = defaultdict(list)
    for scc in filter(None, map(_parse_onroad_scc, sccs)):
        fuel, _, _ = scc.vehicles
        by_fuel[fuel].append(scc)
    for sccs_of_fuel in by_fuel.values():
        yield from ((one.code, other.code) for one, other in combinations(sccs_of_fuel, 2) if one.overlaps(other))


def _pair_nonroad_sccs(sccs: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each merged SCC, with each detailed one of its engine and sector. The NEI keeps some of those apart from it."""
    merged_sccs = [scc for scc in sccs if re.fullmatch(MERGED_NONROAD_SCC, scc)]
    for merged in merged_sccs:
        yield from ((merged, scc) for scc in sccs if scc.startswith(sector_prefix(merged)) and scc not in merged_sccs)
