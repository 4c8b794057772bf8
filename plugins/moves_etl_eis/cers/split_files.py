"""Writes one submission as several, by state or by size. No county is ever divided."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import attrs

from moves_etl import Context, Dataset, InputError, Output
from moves_etl_eis.cers.document import CLOSING, ZIP_LEVEL, is_large, open_document, opening_of
from moves_etl_eis.cers.records import render_places
from moves_etl_eis.cers.version_limits import refuse_unfit
from moves_etl_eis.header import agreed_year

MEGABYTE = 1_000_000
_ZIP_RECORDS = 98 + 124  # a zip's headers and directory, and what Zip64 adds. Each of two holds the member's name.
_LABEL_BYTES = len("-tribal-9999of9999")


@attrs.frozen(kw_only=True)
class Splitting:
    by_state: bool
    megabytes: float | None


class _Gauge:
    """Tells how large a file would be if it ended now, by packing the same bytes in the same way."""

    def __init__(self, path: Path, opening: bytes) -> None:
        zipped = path.suffix.lower() != ".xml"
        self._packer = zlib.compressobj(ZIP_LEVEL, zlib.DEFLATED, -zlib.MAX_WBITS) if zipped else None
        self._size = _ZIP_RECORDS + 2 * (len(path.name.encode()) + _LABEL_BYTES) if zipped else 0
        self.add(opening)

    def add(self, text: bytes) -> int:
        if self._packer is None:
            self._size += len(text)
            return self._size + len(CLOSING)
        self._size += len(self._packer.compress(text))
        trial = self._packer.copy()
        return self._size + len(trial.compress(CLOSING) + trial.flush())


def write_pieces(
    batches: Iterable[Dataset],
    header: Mapping[str, Any],
    version: str,
    splitting: Splitting,
    output: Output,
    context: Context,
) -> list[Path]:
    """The files written. Sizes are measured in a first pass, because each name says how many pieces there are."""
    opening, large = opening_of(header, version, context.now).encode(), is_large(batches)
    for batch in batches:
        agreed_year(batch, header["year"])
        refuse_unfit(batch, version)

    def places() -> Iterator[tuple[str, str, bytes]]:
        for batch in batches:
            for county, other, text in render_places(batch, version):
                state = (county[:2] if county else "tribal") if splitting.by_state else ""
                yield state, f"County {county}" if county else f"Tribe {other}", text

    limit = splitting.megabytes
    labels = _labels(places(), opening, output.path, limit) if limit else {}
    paths = []
    for label, members in groupby(places(), lambda place: labels[place[1]] if limit else place[0]):
        paths.append(output.sibling(label))
        with open_document(paths[-1], context.now, large=large) as file:
            file.write(opening)
            for _, _, text in members:
                file.write(text)
            file.write(CLOSING)
    return paths


def _labels(places: Iterable[tuple[str, str, bytes]], opening: bytes, path: Path, megabytes: float) -> dict[str, str]:
    """The label of each place's file. A file takes counties in order until the next would not fit."""
    labels: dict[str, str] = {}
    limit = round(megabytes * MEGABYTE)
    for state, members in groupby(places, lambda place: place[0]):
        pieces: list[list[str]] = []
        gauge = None
        for _, place, text in members:
            if gauge is None or gauge.add(text) > limit:
                gauge = _Gauge(path, opening)
                if (size := gauge.add(text)) > limit:
                    raise InputError(
                        f"{path.name}: {place} alone takes {size / MEGABYTE:g} MB, and eis.max_megabytes is "
                        f"{megabytes:g}. A county cannot be divided. Raise the limit."
                    )
                pieces.append([])
            pieces[-1].append(place)
        count = str(len(pieces))
        for number, piece in enumerate(pieces, 1):
            numbering = f"{number:0{len(count)}}of{count}" if len(pieces) > 1 else ""
            labels |= dict.fromkeys(piece, "-".join(filter(None, (state, numbering))))
    return labels
