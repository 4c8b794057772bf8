"""Collects what is wrong with a file's structure, for the `xml.` checks to report."""

from __future__ import annotations

from collections import Counter

import polars as pl

MOST_LISTED = 10_000
_LONGEST_QUOTE = 60
_SCHEMA = {"check": pl.String, "message": pl.String, "line": pl.Int64, "rows": pl.Int64}


class Problems:
    """Past MOST_LISTED findings of a check, one row stands for the rest, with their number in `rows`."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._listed: list[tuple[str, str, int | None, int]] = []
        self._counts: Counter[str] = Counter()

    def add(self, check: str, message: str, line: int | None) -> None:
        self._counts[check] += 1
        if self._counts[check] <= MOST_LISTED:
            self._listed.append((check, message, line, 1))

    def to_table(self) -> pl.DataFrame:
        message = f"A further finding of this kind. Only the first {MOST_LISTED:,} of a file are given a place."
        rows = list(self._listed)
        for check, count in self._counts.items():
            if count > MOST_LISTED:
                rows.append((check, message, None, count - MOST_LISTED))
        return pl.DataFrame(rows, _SCHEMA, orient="row").with_columns(source=pl.lit(self.source))


def quote(text: str | None) -> str:
    """Quote a user's text, cut short enough for a message."""
    text = text or ""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")
