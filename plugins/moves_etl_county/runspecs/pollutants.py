"""MOVES's onroad pairs of a pollutant and a process, and which of them it works out from which."""

from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path

import polars as pl

Pair = tuple[int, int]


@cache
def load_prerequisites() -> dict[Pair, list[Pair]]:
    """Every pair that can be selected, with those that it needs directly."""
    content = Path(__file__).with_name("prerequisites.csv").read_bytes()
    rows = pl.read_csv(content, comment_prefix="#", infer_schema=False).fill_null("").rows()
    return {_split_pair(pair): [_split_pair(other) for other in needed.split()] for pair, needed in rows}


def _split_pair(text: str) -> Pair:
    return divmod(int(text), 100)


def find_missing_prerequisites(pairs: Collection[Pair]) -> set[Pair]:
    """What these pairs need, directly or not, and do not include."""
    missing: set[Pair] = set()
    pending = list(pairs)
    while pending:
        for pair in load_prerequisites().get(pending.pop(), ()):
            if pair not in pairs and pair not in missing:
                missing.add(pair)
                pending.append(pair)
    return missing


def select_whole_pollutants(pollutants: Iterable[int]) -> set[Pair]:
    """Every process of these pollutants and of their prerequisites, so that no total in the output is a part."""
    wanted = set(pollutants)
    while True:
        pairs = {pair for pair in load_prerequisites() if pair[0] in wanted}
        missing = find_missing_prerequisites(pairs)
        if not missing:
            return pairs
        wanted.update(pollutant for pollutant, _ in missing)
