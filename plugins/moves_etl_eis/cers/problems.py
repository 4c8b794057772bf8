"""Collects what is wrong with a file's structure, for the `xml.` checks to report."""

from __future__ import annotations

from collections import Counter

import polars as pl

MOST_PLACED = 10_000


class Problems:
    """Past MOST_PLACED findings of a check, one row stands for the rest, with their number in `rows`."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._placed: list[tuple[str, str, int | None, int]] = []
        self._counts: Counter[str] = Counter()

    def add(self, check: str, message: str, line: int | None) -> None:
        self._counts[check] += 1
        if self._counts[check] <= MOST_PLACED:
            self._placed.append((check, message, line, 1))

    def table(self) -> pl.DataFrame:
        message = f"A further finding of this kind. Only the first {MOST_PLACED:,} of a file are given a place."
        rest = [(check, message, None, n - MOST_PLACED) for check, n in self._counts.items() if n > MOST_PLACED]
        schema = {"check": pl.String, "message": pl.String, "line": pl.Int64, "rows": pl.Int64}
        return pl.DataFrame(self._placed + rest, schema, orient="row").with_columns(source=pl.lit(self.source))


def quote(text: str | None) -> str:
    """A user's text, short enough for a message."""
    text = text or ""
    return repr(text if len(text) <= 60 else f"{text[:60]}...")
