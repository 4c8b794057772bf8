"""Writes one submission as several, by state or by size. No county is ever divided."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import attrs

from moves_etl import Context, Dataset, InputError, Output
from moves_etl.tables.submission.envelope import CLOSING, ZIP_LEVEL, Header, render_opening
from moves_etl_eis.cers.writing.document import is_zipped, measure_batches, open_document
from moves_etl_eis.cers.writing.records import render_each_area
from moves_etl_eis.cers.writing.version_limits import refuse_unfit_batch, refuse_unfit_header

_MEGABYTE = 1_000_000
_ZIP_OVERHEAD = 98 + 124  # a zip's headers and directory, and what Zip64 adds. Two of them also hold the member's name.
_LONGEST_LABEL = len("-tribal-9999of9999")


@attrs.frozen(kw_only=True)
class Splitting:
    by_state: bool
    megabytes: float | None


class _Area(NamedTuple):
    """A county or a tribe. Its `state` is empty unless each state gets a file."""

    state: str
    name: str
    xml: bytes


class _FileSizer:
    """Tells how large a file would be if it ended now, by compressing the same bytes in the same way."""

    def __init__(self, path: Path, opening: bytes) -> None:
        self._compressor = zlib.compressobj(ZIP_LEVEL, zlib.DEFLATED, -zlib.MAX_WBITS) if is_zipped(path) else None
        self._size = _ZIP_OVERHEAD + 2 * (len(path.name.encode()) + _LONGEST_LABEL) if is_zipped(path) else 0
        self.add(opening)

    def add(self, xml: bytes) -> int:
        """The file's size with this XML added."""
        if self._compressor is None:
            self._size += len(xml)
            return self._size + len(CLOSING)
        self._size += len(self._compressor.compress(xml))
        trial = self._compressor.copy()
        return self._size + len(trial.compress(CLOSING) + trial.flush())


def write_split_files(
    batches: Iterable[Dataset], header: Header, version: str, splitting: Splitting, output: Output, context: Context
) -> list[Path]:
    """The files written. Sizes are measured in a first pass, because each name says how many files there are."""
    opening = render_opening(header, version, context.now)
    refuse_unfit_header(header, version)
    _, needs_zip64 = measure_batches(batches)
    for batch in batches:
        refuse_unfit_batch(batch, header.year, version)
    labels_by_area: dict[str, str] = {}
    if splitting.megabytes:
        areas = _render_areas(batches, version, splitting.by_state)
        labels_by_area = _label_files(areas, opening, output.path, splitting.megabytes)

    def label_file(area: _Area) -> str:
        return labels_by_area[area.name] if splitting.megabytes else area.state

    paths = []
    areas = _render_areas(batches, version, splitting.by_state)
    for label, areas_of_file in groupby(areas, label_file):
        path = output.sibling(label)
        with open_document(path, context.now, zip64=needs_zip64) as file:
            file.write(opening)
            for area in areas_of_file:
                file.write(area.xml)
            file.write(CLOSING)
        paths.append(path)
    return paths


def _render_areas(batches: Iterable[Dataset], version: str, by_state: bool) -> Iterator[_Area]:
    for batch in batches:
        for county, tribe, xml in render_each_area(batch, version):
            if county:
                state, name = county[:2], f"County {county}"
            else:
                state, name = "tribal", f"Tribe {tribe}"
            yield _Area(state if by_state else "", name, xml)


def _label_files(areas: Iterable[_Area], opening: bytes, path: Path, megabytes: float) -> dict[str, str]:
    """The label of each area's file, such as `36-1of2`."""
    labels_by_area: dict[str, str] = {}
    for state, areas_of_state in groupby(areas, lambda area: area.state):
        files = _fill_files(areas_of_state, opening, path, megabytes)
        digits = len(str(len(files)))
        for number, area_names in enumerate(files, 1):
            numbering = f"{number:0{digits}}of{len(files)}" if len(files) > 1 else ""
            label = "-".join(part for part in (state, numbering) if part)
            labels_by_area |= dict.fromkeys(area_names, label)
    return labels_by_area


def _fill_files(areas: Iterable[_Area], opening: bytes, path: Path, megabytes: float) -> list[list[str]]:
    """The names of the areas in each file. A file takes them in order until the next would not fit."""
    limit = round(megabytes * _MEGABYTE)
    files: list[list[str]] = []
    sizer = None
    for area in areas:
        if sizer is None or sizer.add(area.xml) > limit:
            sizer = _FileSizer(path, opening)
            size_alone = sizer.add(area.xml)
            if size_alone > limit:
                raise InputError(
                    f"{path.name}: {area.name} alone takes {size_alone / _MEGABYTE:g} MB, and eis.max_megabytes is "
                    f"{megabytes:g}. A county cannot be divided. Raise the limit."
                )
            files.append([])
        files[-1].append(area.name)
    return files
