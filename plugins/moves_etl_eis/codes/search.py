"""Finds codes by their names."""

import polars as pl

from moves_etl import InputError
from moves_etl_eis.codes.reference import Codes

_SHOWN = 25


def found_lines(codes: Codes, text: str, only: str | None, *, everything: bool) -> list[str]:
    """A line for each match, list by list, with the closest names first."""
    index, names = codes.table("index"), codes.table("names")
    assert index is not None and names is not None
    if only and only not in index["list"]:
        raise InputError(f"There is no list {only!r}. Choose from {', '.join(index['list'])}.")
    lines = []
    for title in [only] if only else index["list"]:
        rows = codes.table(title)
        if rows is None or not {"code", "name", "last_year"} <= set(rows.columns):
            continue
        rows = rows.join(names.filter(list=title).select("code", built_in="name"), "code", how="left")
        rows = rows.with_columns(name=pl.coalesce("name", "built_in", pl.lit("")))
        searched = pl.format("{} {}", "code", "name").str.to_lowercase()
        rows = rows.filter(True, *(searched.str.contains(word, literal=True) for word in text.lower().split()))
        active = rows.filter(pl.col("last_year").is_null())
        shown = (rows if everything or active.is_empty() else active).sort(pl.col("name").str.len_chars(), "code")
        for code, name, last in shown.head(shown.height if everything else _SHOWN)["code", "name", "last_year"].rows():
            lines.append(f"{title:<16}{code:<12} {name}" + f" (retired after {last})" * bool(last))
        if not everything and (more := rows.height - min(shown.height, _SHOWN)):
            lines.append(f"{title:<16}... and {more:,} more or retired; --all lists them.")
    return lines
