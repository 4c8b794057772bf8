"""Tells where two SCCs of different schemes stand for the same vehicles, as 2201210080 and 2201210501 do."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations

import attrs

from moves_etl.domain.sccs import SMOKE_GROUPS, STAGE_TWO, vehicles_of
from moves_etl.domain.vehicles import DIESEL, GASOLINE, REFUELING

_ALL = frozenset(range(1, 100))
_GROUPS = {0: _ALL, 80: _ALL.difference(REFUELING)} | {code: frozenset(ids) for code, ids in SMOKE_GROUPS.items()}
_STAGE_TWO = {"00": REFUELING, "01": REFUELING[:1], "02": REFUELING[:1], "03": REFUELING[1:]}
_BEFORE_MOVES = re.compile(r"22(01|30)0[0-8]\d[1-3]\d[0-9BEHLRTVX]")  # the vehicle classes of MOBILE6, by road
# The NEI's merged nonroad SCCs since 2020 end in 022 or, for lawn and garden, in 033 and 044.
_MERGED = re.compile(r"22(60|65|67|68|70|82)0\d\d022|22(60|65|67|68|70)0040(33|44)")


@attrs.frozen
class _Covered:
    """What an onroad SCC stands for. None in `vehicles` means all."""

    scheme: str
    vehicles: tuple[int | None, ...]
    processes: frozenset[int]

    def meets(self, other: _Covered) -> bool:
        same = all(None in ids or ids[0] == ids[1] for ids in zip(self.vehicles, other.vehicles, strict=True))
        are_parts = self.scheme == other.scheme != "moves"  # such as controlled and uncontrolled displacement
        return same and not are_parts and not self.processes.isdisjoint(other.processes)


def _covered(scc: str) -> _Covered | None:
    if _BEFORE_MOVES.fullmatch(scc):
        return _Covered("mobile6", (GASOLINE if scc[2] == "0" else DIESEL, None, None), _GROUPS[80])
    if (vehicles := vehicles_of(scc)) is None:
        return None
    if scc.startswith(STAGE_TWO):
        return _Covered("stage2", vehicles, frozenset(_STAGE_TWO.get(scc[8:], ())))
    process = int(scc[8:])
    return _Covered("moves", vehicles, _GROUPS.get(process, frozenset([process])))


def overlapping_onroad(sccs: Iterable[str]) -> Iterator[tuple[str, str]]:
    by_fuel: dict[int | None, dict[str, _Covered]] = defaultdict(dict)
    for scc in sorted(sccs):
        if covered := _covered(scc):
            by_fuel[covered.vehicles[0]][scc] = covered
    for own in by_fuel.values():
        yield from ((one, other) for one, other in combinations(own, 2) if own[one].meets(own[other]))


def overlapping_nonroad(sccs: Iterable[str]) -> Iterator[tuple[str, str]]:
    """A merged SCC, with each other one of its fuel and sector. The NEI keeps some of those apart from it."""
    listed = sorted(sccs)
    for merged in filter(_MERGED.fullmatch, listed):
        yield from ((merged, scc) for scc in listed if scc[:7] == merged[:7] and not _MERGED.fullmatch(scc))
