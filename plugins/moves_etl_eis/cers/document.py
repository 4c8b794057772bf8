"""Writes a whole document: the exchange header, the CERS root and the locations, bare or in a zip."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl_eis.cers.element_map import DATA_FILE, DATA_FLOWS, HEADER_NAMESPACE, NAMESPACES, elements
from moves_etl_eis.cers.records import ESCAPES, render_locations
from moves_etl_eis.cers.version_limits import NOT_XML, refuse_field, refuse_unfit
from moves_etl_eis.header import agreed_year

CLOSING = b"</CERS>\n</hdr:Payload>\n</hdr:Document>\n"
QA_ONLY = "For QA only, because of the checks: "  # opens a comment that keeps the file from being promoted
ZIP_LEVEL = 1
_TAG_BYTES = 160  # more than the two tags of any element, with a number between them
_ESCAPED_BYTES = 5
_PARENT_FIELDS = 16


def write_document(
    batches: Iterable[Dataset], header: Mapping[str, Any], version: str, path: Path, context: Context
) -> None:
    opening = opening_of(header, version, context.now)
    rows = size = done = 0
    for batch in batches:
        rows += batch.table("emissions").height
        size += _most_bytes(batch)
    with open_document(path, context.now, large=size > zipfile.ZIP64_LIMIT) as file, ThreadPoolExecutor(1) as packer:
        packing = packer.submit(file.write, opening.encode())
        for batch in batches:
            agreed_year(batch, header["year"])
            refuse_unfit(batch, version)
            text = render_locations(batch, version)
            packing.result()  # one batch is compressed while the next is rendered
            packing = packer.submit(file.write, text)
            done += batch.table("emissions").height
            context.progress(path.name, done, rows)
        packing.result()
        file.write(CLOSING)


def is_large(batches: Iterable[Dataset]) -> bool:
    """Whether the XML may need Zip64."""
    return sum(map(_most_bytes, batches)) > zipfile.ZIP64_LIMIT


def _most_bytes(batch: Dataset) -> int:
    return sum(
        rows.height * (rows.width + _PARENT_FIELDS) * _TAG_BYTES + int(rows.estimated_size()) * _ESCAPED_BYTES
        for rows in batch.tables.values()
    )


@contextmanager
def open_document(path: Path, now: datetime, *, large: bool) -> Iterator[IO[bytes]]:
    if path.suffix.lower() == ".xml":
        with path.open("wb") as file:
            yield file
        return
    member = zip_member(f"{path.stem}.xml", now)
    # Zip64 must be chosen before the first byte, and old tools cannot read it, so only large files get it.
    with zipfile.ZipFile(path, "w") as archive, archive.open(member, "w", force_zip64=large) as file:
        yield file


def zip_member(name: str, now: datetime) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name, max(now.timetuple()[:6], (1980, 1, 1, 0, 0, 0)))
    member.compress_type = zipfile.ZIP_DEFLATED
    member.create_system, member.external_attr = 3, 0o644 << 16  # the same bytes on every platform
    member._compresslevel = ZIP_LEVEL  # type: ignore[attr-defined]  # public only from Python 3.13
    return member


def opening_of(header: Mapping[str, Any], version: str, now: datetime) -> str:
    for field, value in header.items():
        if isinstance(value, str) and (found := re.search(f"{NOT_XML}|[\ud800-\udfff]", value)):
            raise InputError(
                f"The header's {field} holds the character U+{ord(found[0]):04X}, which XML cannot. Remove it."
            )
    root = [item for item in elements("header") if header.get(item.field) is not None]
    for item in root:
        refuse_field(pl.DataFrame({"source": ["The header"], item.field: [header[item.field]]}), item, version)
    values = {**header, "year": f"{header['year']:04}"}
    exchange = {
        "AuthorName": header["author"],
        "OrganizationName": header["organization"],
        "DocumentTitle": "EIS",
        "CreationDateTime": f"{now:%Y-%m-%dT%H:%M:%SZ}",
        "Comment": header.get("header_comment"),
        "DataFlowName": DATA_FLOWS[version],
    }
    properties = {"SubmissionType": header["submission_type"], "DataCategory": header["category"]}
    if data_file := header.get("data_file"):
        properties[DATA_FILE] = data_file
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        *([f"<!-- {QA_ONLY}{' '.join(header['doubts'])} -->"] if header.get("doubts") else []),
        f'<hdr:Document xmlns:hdr="{HEADER_NAMESPACE}" id="EIS-{header["category"]}-{now:%Y%m%dT%H%M%S}">',
        "<hdr:Header>",
        *(f" {_element(f'hdr:{name}', value)}" for name, value in exchange.items() if value is not None),
        *(
            f" <hdr:Property>{_element('hdr:PropertyName', name)}{_element('hdr:PropertyValue', value)}</hdr:Property>"
            for name, value in properties.items()
        ),
        "</hdr:Header>",
        "<hdr:Payload>",
        f'<CERS xmlns="{NAMESPACES[version]}">',
        *(f" {_element(item.element, values[item.field])}" for item in root),
    ]
    return "\n".join(lines) + "\n"


def _element(name: str, text: str) -> str:
    return f"<{name}>{text.translate(str.maketrans(ESCAPES))}</{name}>"
