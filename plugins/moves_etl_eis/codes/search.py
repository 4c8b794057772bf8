"""Finds codes by their names."""

import polars as pl

from moves_etl import InputError
from moves_etl.domain.codes.lists import built_in_names
from moves_etl_eis.codes.reference import Codes

_MOST_SHOWN = 25


def search_codes(codes: Codes, text: str, only_list: str | None, *, show_all: bool) -> list[str]:
    """A line for each match, list by list, with the shortest names first."""
    list_names = codes.index()["list"].to_list()
    if only_list and only_list not in list_names:
        raise InputError(f"There is no list {only_list!r}. Choose from {', '.join(list_names)}.")
    lines = []
    for list_name in [only_list] if only_list else list_names:
        rows = codes.table(list_name)
        if rows is not None and {"code", "name", "last_year"} <= set(rows.columns):
            lines += _format_matches(list_name, _find_matches(list_name, rows, text), show_all)
    return lines


def _find_matches(list_name: str, rows: pl.DataFrame, text: str) -> pl.DataFrame:
    other_names = built_in_names().filter(list=list_name).select("code", other_name="name")
    rows = rows.join(other_names, "code", how="left").with_columns(name=pl.coalesce("name", "other_name", pl.lit("")))
    code_and_name = pl.format("{} {}", "code", "name").str.to_lowercase()
    for word in text.lower().split():
        rows = rows.filter(code_and_name.str.contains(word, literal=True))
    return rows.sort(pl.col("name").str.len_chars(), "code")


def _format_matches(list_name: str, matches: pl.DataFrame, show_all: bool) -> list[str]:
    """Unless all are asked for, retired codes are shown only where no active one matches."""
    shown = matches
    if not show_all:
        active = matches.filter(pl.col("last_year").is_null())
        shown = (active if active.height else matches).head(_MOST_SHOWN)
    lines = []
    for code, name, last_year in shown["code", "name", "last_year"].rows():
        retirement = f" (retired after {last_year})" if last_year else ""
        lines.append(f"{list_name:<16}{code:<12} {name}{retirement}")
    if hidden_count := matches.height - shown.height:
        lines.append(f"{list_name:<16}... and {hidden_count:,} more or retired; --all lists them.")
    return lines
