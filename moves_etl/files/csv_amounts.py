"""Converts a column of amounts straight from the bytes of a block's lines."""

from __future__ import annotations

from functools import cache

import numpy as np
import polars as pl

from moves_etl.files.csv_lines import Lines, Numbers, masks, window_size, windows

LONGEST_AMOUNT = 24
_LONGEST_DECIMAL = 15  # a float holds so many digits exactly
_ZEROS = np.frombuffer(b"00000000", np.uint64)
_POINT = ord(".") ^ ord("0")


def plain_amounts(lines: Lines, position: int) -> Numbers:
    """The numbers that start with a digit, and NaN for the other cells."""
    starts = lines.starts_of(position)
    lengths = np.broadcast_to(lines.lengths_of(position, position), starts.shape)
    if np.median(lengths[:: len(lengths) // 100 + 1]) > _LONGEST_DECIMAL:
        return _floats(lines.content, starts, lengths)
    values = _decimals(lines.content, starts, lengths)
    if len(rest := np.flatnonzero(np.isnan(values))):
        values[rest] = _floats(lines.content, starts[rest], lengths[rest])
    return values


def _digits(content: Numbers, starts: Numbers, lengths: Numbers, size: int) -> Numbers:
    """Each cell as a row of words, with zeros in front. A digit's byte has its value."""
    words = windows(content, starts + (lengths - size), size)
    words ^= _ZEROS
    words &= (~masks(size)[::-1]).take(lengths, axis=0, mode="clip")
    return words


def _floats(content: Numbers, starts: Numbers, lengths: Numbers) -> Numbers:
    words = _digits(content, starts, lengths, window_size(lengths)) ^ _ZEROS
    texts = pl.Series(words.view(np.uint8)).cast(pl.List(pl.UInt8)).cast(pl.Binary).cast(pl.String)
    values = texts.cast(pl.Float64, strict=False).to_numpy()
    return np.where(content.take(starts) - np.uint8(ord("0")) > 9, np.nan, values)


def _decimals(content: Numbers, starts: Numbers, lengths: Numbers) -> Numbers:
    """Only short numbers of digits and at most one point, twice as fast. One exact division rounds them rightly."""
    digits = _digits(content, starts, lengths, 16).view(np.uint8).ravel()
    points = np.packbits(digits == _POINT).view(">u2").astype(np.intp)
    is_digit = digits < 10
    others = ~np.packbits(is_digit).view(">u2")
    digits *= is_digit.view(np.uint8)
    for width in (1, 2, 4):  # neighbors join into numbers of two digits, then of four and of eight
        pairs = digits.view(f"<u{2 * width}")
        pairs *= pairs.dtype.type(10**width << 8 * width | 1)
        pairs >>= pairs.dtype.type(8 * width)
    halves = digits.view("<i8")
    values: Numbers = (halves[::2] * 10**8 + halves[1::2]).astype(np.float64)
    scales, wholes, first_bits = _tables()
    scale = scales.take(points)
    values -= np.floor(values / wholes.take(points)) * scale * 9  # the point stood as a digit 0
    values /= scale
    values[(others != points) | (points >= first_bits.take(lengths))] = np.nan
    return values


@cache
def _tables() -> tuple[Numbers, Numbers, Numbers]:
    """By the bits of a cell's points: what makes it whole, and ten times that. By its length: its first digit's bit."""
    scales, first_bits = np.full(1 << 16, np.nan), np.zeros(LONGEST_AMOUNT + 1, np.intp)
    for places in range(_LONGEST_DECIMAL):
        scales[1 << places], first_bits[places + 1] = 10**places, 1 << places
    wholes = scales * 10
    scales[0], wholes[0] = 1, np.inf
    return scales, wholes, first_bits
