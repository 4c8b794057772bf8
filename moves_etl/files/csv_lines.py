"""Finds the cells of a block of delimited lines with NumPy, and the lines that have the same bytes in some of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[Any]
Models = tuple[Numbers, Callable[[Numbers], Numbers]]
"""Some rows, and the call that spreads a number for each of them over all the rows like it."""
LONGEST_LINE = 255
_CACHED_BYTES = 1 << 20
_PROBES = 200
_SLOT_BITS = 16
_SCATTER = np.uint64(0x9E3779B97F4A7C15)


@attrs.frozen(eq=False)
class Lines:
    """Each line is of one `layout`, whose row of `cuts` has where each cell starts, and where a further one would."""

    content: Numbers
    starts: Numbers
    layout: Numbers
    cuts: Numbers

    def __len__(self) -> int:
        return len(self.starts)

    def longest(self, first: int, last: int) -> int:
        """The most bytes from the start of one column to the end of another."""
        return int((self.cuts[:, last + 1] - self.cuts[:, first]).max()) - 1

    def starts_of(self, position: int) -> Numbers:
        starts: Numbers = self.starts + self._of_each(self.cuts[:, position])
        return starts

    def lengths_of(self, first: int, last: int) -> Numbers:
        return self._of_each(self.cuts[:, last + 1] - self.cuts[:, first] - 1)

    def _of_each(self, by_layout: Numbers) -> Numbers:
        """A number for each line, or one for all."""
        return by_layout[:1] if (by_layout == by_layout[0]).all() else by_layout.take(self.layout)

    def texts(self, first: int, last: int) -> Numbers:
        return _texts(self.content, self.starts_of(first), self.lengths_of(first, last))

    def steady_columns(self) -> int:
        """How many columns from the first seldom change between one line and the next, going by a few lines."""
        upper = np.linspace(0, len(self) - 1, _PROBES, endpoint=False, dtype=np.intp)
        chosen = np.concatenate([upper, (upper + 1) % len(self)])
        cuts = self.cuts[self.layout[chosen]]
        first, second = np.split(_texts(self.content, self.starts[chosen], cuts[:, -1]).view(np.uint8), 2)
        shared = np.logical_and.accumulate(first == second, axis=1).sum(axis=1)
        return int(np.sort((cuts[:_PROBES, 1:] <= shared[:, None]).sum(axis=1))[_PROBES // 25])

    def joined(self, chosen: Numbers) -> bytes:
        """These lines, each ending in a line feed."""
        lengths = self.cuts[self.layout[chosen], -1]
        texts = _texts(self.content, self.starts[chosen], lengths).view(np.uint8)
        texts[np.arange(len(chosen)), lengths - 1] = ord("\n")
        return bytes(texts[texts != 0])


def find_lines(block: bytes, separator: str, width: int) -> Lines | None:
    """None unless all the lines are short, end alike and have a cell for each column. Quotes are not heeded."""
    if b"\0" in block or not block.endswith(b"\n"):
        return None
    content = np.frombuffer(block, np.uint8)
    ends, bits = _marks(content, ord(separator))
    starts = np.concatenate([[0], ends[:-1] + 1])
    if block.endswith(b"\r\n") and not (content.take(ends := ends - 1) == ord("\r")).all():
        return None
    if (lengths := ends - starts).max() > LONGEST_LINE:
        return None
    models, spread = find_models(_separator_bits(bits, starts, lengths))
    separators = _texts(content, starts[models], lengths[models]).view(np.uint8) == ord(separator)
    if (separators.sum(axis=1) != width - 1).any():
        return None
    inner = separators.nonzero()[1].reshape(len(models), width - 1)
    cuts = np.column_stack([np.zeros_like(models), inner + 1, lengths[models] + 1])
    return Lines(content, starts, spread(np.arange(len(models))), cuts)


def _marks(content: Numbers, separator: int) -> tuple[Numbers, Numbers]:
    """Where the line feeds are, and a bit for each byte that is set at a separator."""
    ends, bits, found = [], [], np.empty(_CACHED_BYTES, bool)
    for start in range(0, len(content), _CACHED_BYTES):
        piece = content[start : start + _CACHED_BYTES]
        ends.append(np.equal(piece, ord("\n"), out=found[: len(piece)]).nonzero()[0] + start)
        bits.append(np.packbits(np.equal(piece, separator, out=found[: len(piece)])))
    return np.concatenate(ends), np.concatenate(bits)


def _separator_bits(bits: Numbers, starts: Numbers, lengths: Numbers) -> list[Numbers]:
    """Words that two lines share only if they have one length and their separators at the same places."""
    size = (int(lengths.max()) + 7) // 64 * 8 + 8
    extents = lengths << 3 | starts & 7
    words = windows(bits, starts >> 3, size)
    words &= _bit_masks(size).take(extents, axis=0)
    return [*words.T, extents.view(np.uint64)]


@cache
def _bit_masks(size: int) -> Numbers:
    """For each length and first bit, the words that keep just those bits."""
    extents, places = np.arange((LONGEST_LINE + 1) << 3)[:, None], np.arange(8 * size)
    return np.packbits((places >= extents & 7) & (places < (extents & 7) + (extents >> 3)), axis=1).view(np.uint64)


@cache
def masks(size: int) -> Numbers:
    """For each length, the words that keep so many bytes from the start."""
    return (np.tri(size + 1, size, -1, np.uint8) * 0xFF).view(np.uint64)


def window_size(lengths: Numbers) -> int:
    """The bytes of the fewest words that hold the longest text, and of one at least."""
    return (int(lengths.max()) + 7) // 8 * 8 or 8


def windows(content: Numbers, starts: Numbers, size: int) -> Numbers:
    """From each start so many bytes, as a row of 64-bit words. Beyond the content they are 0."""
    content = content if len(content) >= size else np.pad(content, (0, size))
    every: Numbers = np.ndarray(len(content) - size + 1, f"V{size}", content, strides=(1,))
    outside = np.flatnonzero(starts.view(np.uint64) >= len(every)).tolist()
    found = every[starts.clip(0, len(every) - 1) if outside else starts]
    for row in outside:
        start = int(starts[row])
        found[row] = (bytes(max(-start, 0)) + content[max(start, 0) : start + size].tobytes()).ljust(size, b"\0")
    words: Numbers = found.view(np.uint64).reshape(len(starts), -1)
    return words


def _texts(content: Numbers, starts: Numbers, lengths: Numbers) -> Numbers:
    """Each text as a row of words, filled up with zeros."""
    size = window_size(lengths)
    words = windows(content, starts, size)
    if len(lengths) > 1:
        words &= masks(size).take(lengths, axis=0)
    else:
        words[:, -1] &= masks(size)[lengths[0], -1]
    return words


def find_stretches(texts: Numbers) -> Models:
    """The rows that differ from the one before."""
    changes = np.flatnonzero(texts[1:] != texts[:-1]) // texts.shape[1] + 1
    firsts = np.concatenate([[0], changes[np.diff(changes, prepend=0) > 0]])
    return firsts, partial(np.repeat, repeats=np.diff(firsts, append=len(texts)))


def find_models(words: Sequence[Numbers]) -> Models:
    """Rows that between them have the words of all."""
    height = len(words[0])
    varying = [np.ascontiguousarray(word) for word in words if word[-1] != word[0] or (word != word[0]).any()]
    if not varying:
        return np.zeros(1, np.intp), partial(np.repeat, repeats=height)
    hashes = varying[0] * _SCATTER
    for word in varying[1:]:
        hashes += word
        hashes *= _SCATTER
    hashes >>= np.uint64(64 - _SLOT_BITS)
    slots, holders = hashes.view(np.int64), np.full(1 << _SLOT_BITS, -1)
    holders[slots] = np.arange(height)
    models = holders[used := np.flatnonzero(holders >= 0)]
    holders[used] = np.arange(len(used))
    picks = holders.take(slots)
    # A row whose slot is held by other words is its own model.
    strangers = np.flatnonzero(np.logical_or.reduce([word[models].take(picks) != word for word in varying]))
    picks[strangers] = np.arange(len(models), len(models) + len(strangers))
    return np.concatenate([models, strangers]), partial(np.take, indices=picks)
