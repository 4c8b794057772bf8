"""Shares miles at an average speed between the two nearest speed bins.

Multiplied by the rates of those bins, the two shares give what a rate interpolated between them would.
"""

import polars as pl

SLOWEST, FASTEST = 2.5, 75.0  # the speeds of bins 1 and 16, in mph
_BIN_WIDTH = 5  # bin n from 2 up stands for 5 (n - 1) mph


def share_between_bins(cells: pl.DataFrame, speeds: pl.Series) -> pl.DataFrame:
    """The cells with the `speed_bin` at or below their speed.

    That bin's share stays in `quantity`. The rest goes into `next_bin_quantity`, so that there are no more rows to sum.
    """
    speeds = speeds.fill_nan(None).fill_null(SLOWEST).clip(SLOWEST, FASTEST)  # only a row with no miles has no speed
    below_bin_two = speeds / SLOWEST
    from_bin_two = speeds / _BIN_WIDTH + 1
    fractional_bins = below_bin_two.zip_with(speeds < _BIN_WIDTH, from_bin_two)
    lower_bins = fractional_bins.floor()
    next_bin_miles = cells["quantity"] * (fractional_bins - lower_bins)
    keys = [column for column in cells if column.name != "quantity"]
    return pl.DataFrame(
        [
            *keys,
            lower_bins.cast(pl.Int64).alias("speed_bin"),
            (cells["quantity"] - next_bin_miles).alias("quantity"),
            next_bin_miles.alias("next_bin_quantity"),
        ]
    )


def add_next_bins(cells: pl.DataFrame) -> pl.DataFrame:
    """Turn each `next_bin_quantity` into a row of its own."""
    next_bins = cells.filter(pl.col("next_bin_quantity") > 0)
    next_bins = next_bins.with_columns(pl.col("speed_bin") + 1, quantity="next_bin_quantity")
    return pl.concat([cells, next_bins], rechunk=True).drop("next_bin_quantity")
