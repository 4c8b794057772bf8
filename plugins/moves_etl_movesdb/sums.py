"""Sums the rows of a table block by block, keeping what a sum would hide."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

STATISTICS = ("quantity", "rows", "nulls", "non_finite", "minimum")
_HELD_ROWS = 200_000


def sum_block(block: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    quantity = pl.col("quantity")
    finite = block.with_columns(
        nulls=quantity.is_null(),
        non_finite=~quantity.is_finite(),
        quantity=pl.when(quantity.is_finite()).then(quantity),
    )
    return finite.group_by(keys, maintain_order=True).agg(
        quantity.sum(), pl.len().alias("rows"), pl.sum("nulls", "non_finite"), minimum=quantity.min()
    )


def merge_sums(parts: Iterable[pl.DataFrame], keys: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Sums of blocks, joined while that still makes them smaller."""
    held: list[pl.DataFrame] = []
    for part in parts:
        held.append(part)
        if sum(frame.height for frame in held) > _HELD_ROWS:
            held = [_merged(held, keys)]
            if held[0].height > _HELD_ROWS // 2:
                yield held.pop()
    if held:
        yield _merged(held, keys)


def _merged(parts: Sequence[pl.DataFrame], keys: Sequence[str]) -> pl.DataFrame:
    if len(parts) == 1:
        return parts[0]
    return pl.concat(parts).group_by(keys, maintain_order=True).agg(pl.sum(*STATISTICS[:-1]), pl.min("minimum"))
