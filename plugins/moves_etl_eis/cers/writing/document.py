"""Writes a whole document: the envelope and the locations, bare or in a zip."""

from __future__ import annotations

import zipfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO

from moves_etl import Context, Dataset
from moves_etl.tables.submission.envelope import CLOSING, Header, make_zip_member, render_opening
from moves_etl_eis.cers.writing.records import render_locations
from moves_etl_eis.cers.writing.version_limits import refuse_unfit_batch, refuse_unfit_header

_TAG_BYTES = 160  # more than the two tags of any element, with a number between them
_ESCAPED_BYTES = 5
_PARENT_FIELDS = 16


def write_document(batches: Iterable[Dataset], header: Header, version: str, path: Path, context: Context) -> None:
    opening = render_opening(header, version, context.now)
    refuse_unfit_header(header, version)
    record_count, needs_zip64 = measure_batches(batches)
    written_count = 0
    with open_document(path, context.now, zip64=needs_zip64) as file, ThreadPoolExecutor(1) as compressor:
        pending_write = compressor.submit(file.write, opening)
        for batch in batches:
            refuse_unfit_batch(batch, header.year, version)
            xml = render_locations(batch, version)
            pending_write.result()  # one batch is compressed while the next is rendered
            pending_write = compressor.submit(file.write, xml)
            written_count += batch.table("emissions").height
            context.progress(path.name, written_count, record_count)
        pending_write.result()
        file.write(CLOSING)


def measure_batches(batches: Iterable[Dataset]) -> tuple[int, bool]:
    """The number of emissions records, and whether their XML may be large enough to need Zip64."""
    record_count, most_bytes = 0, 0
    for batch in batches:
        record_count += batch.table("emissions").height
        for rows in batch.tables.values():
            most_bytes += rows.height * (rows.width + _PARENT_FIELDS) * _TAG_BYTES
            most_bytes += int(rows.estimated_size()) * _ESCAPED_BYTES
    return record_count, most_bytes > zipfile.ZIP64_LIMIT


def is_zipped(path: Path) -> bool:
    return path.suffix.lower() != ".xml"


@contextmanager
def open_document(path: Path, now: datetime, *, zip64: bool) -> Iterator[IO[bytes]]:
    """Zip64 must be chosen before the first byte, and old tools cannot read it, so only large files get it."""
    if not is_zipped(path):
        with path.open("wb") as file:
            yield file
        return
    member = make_zip_member(f"{path.stem}.xml", now)
    with zipfile.ZipFile(path, "w") as archive, archive.open(member, "w", force_zip64=zip64) as file:
        yield file
