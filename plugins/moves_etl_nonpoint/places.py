"""Applies factors and controls where they hold: in a county, in a state or everywhere."""

import polars as pl

PROCESS = ["county", "scc"]  # EIS calls one SCC in one place a process
SOURCE_LINE = ["source", "line"]


def split_by_place(rules: pl.DataFrame) -> list[tuple[pl.DataFrame, list[str]]]:
    """The rules of counties, those of states and those that hold everywhere, each with the columns of its place."""
    has_county, has_state = pl.col("county").is_not_null(), pl.col("state").is_not_null()
    return [
        (rules.filter(has_county), ["state", "county"]),
        (rules.filter(~has_county, has_state), ["state"]),
        (rules.filter(~has_state), []),
    ]


def match_by_place(cells: pl.DataFrame, rules: pl.DataFrame, *, on: list[str], result_key: list[str]) -> pl.DataFrame:
    """Join the cells to the rules that fit them `on` some keys. For each `result_key`, the narrowest place counts."""
    cells = cells.with_columns(state=pl.col("county").str.head(2))
    matches: list[pl.DataFrame] = []
    for place_rules, place_columns in split_by_place(rules):
        empty_columns = [column for column in ("state", "county") if column not in place_columns]
        rows = cells.join(place_rules.drop(empty_columns), [*place_columns, *on], maintain_order="left_right")
        for narrower_rows in matches:
            if narrower_rows.height:
                rows = rows.join(narrower_rows, result_key, how="anti", maintain_order="left")
        matches.append(rows)
    return pl.concat(reversed(matches), how="diagonal")
