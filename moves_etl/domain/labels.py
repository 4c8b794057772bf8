"""Labels that make a partial total true, such as `exhaust only`. They go with the rows through every sum."""

import polars as pl

LABELS = ("scope", "fleet")
SEPARATOR = "; "
IN_COMMENT = "Not the whole: "  # where a format has no column for the scope, it ends the comment, after this


def join_labels(column: str) -> pl.Expr:
    """For a group of rows: each of their phrases once, or null if all the rows are whole."""
    phrases = pl.col(column).unique().drop_nulls().str.split(SEPARATOR).explode().drop_nulls()
    return phrases.unique().sort().str.join(SEPARATOR).replace("", None).alias(column)


def with_label(rows: pl.DataFrame, column: str, phrase: str | pl.Expr) -> pl.DataFrame:
    """The rows with one more phrase in a label. A null phrase adds nothing."""
    phrases = [pl.col(column)] if column in rows.columns else []
    phrases.append(pl.lit(phrase) if isinstance(phrase, str) else phrase)
    return rows.with_columns(
        pl.concat_str(phrases, separator=SEPARATOR, ignore_nulls=True).replace("", None).alias(column)
    )
