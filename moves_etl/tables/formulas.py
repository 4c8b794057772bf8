"""Keeps a spreadsheet from running the text in a CSV file as a formula."""

import polars as pl

# What a spreadsheet would run, what would be read as a null, and either of them behind apostrophes of its own.
_RISKY = r"'*(?:\s*[-=+@]|\\N$)"


def escape_formulas(text: pl.Expr) -> pl.Expr:
    """The text with an apostrophe before what a spreadsheet would run. `open_tables` takes it off again."""
    return text.str.replace(f"^({_RISKY})", "'$1")


def unescape_formulas(text: pl.Series) -> pl.Series:
    return text.str.replace(f"^'({_RISKY})", "$1")
