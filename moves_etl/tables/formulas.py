"""Keeps a spreadsheet from running the text in a CSV file as a formula."""

import polars as pl

# Text that a spreadsheet would run, or that would be read as a null. It may already have apostrophes in front.
_NEEDS_ESCAPE = r"'*(?:\s*[-=+@]|\\N$)"


def escape_formulas(text: pl.Expr) -> pl.Expr:
    """The text with an apostrophe before what a spreadsheet would run. `open_tables` takes it off again."""
    return text.str.replace(f"^({_NEEDS_ESCAPE})", "'$1")


def unescape_formulas(text: pl.Series) -> pl.Series:
    return text.str.replace(f"^'({_NEEDS_ESCAPE})", "$1")
