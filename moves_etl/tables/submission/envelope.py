"""What surrounds a submission's locations: the exchange header, the CERS root, and the entry in the zip."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import attrs

from moves_etl.errors import InputError

HEADER_NAMESPACE = "http://www.exchangenetwork.net/schema/header/2"
CERS_NAMESPACES = {
    "2.0": "http://www.exchangenetwork.net/schema/cer/2",
    "1.2": "http://www.exchangenetwork.net/schema/cer/1",
}
DATA_FLOWS = {"2.0": "CERS_v2", "1.2": "EIS_v1_0"}
DATA_FILE_PROPERTY = "NCDDataFile"  # names the zip of county databases
# The element of each field of the CERS root, in the schema's order.
ROOT_ELEMENTS = {
    "user_id": "UserIdentifier",
    "program_system_code": "ProgramSystemCode",
    "year": "EmissionsYear",
    "model_name": "Model",
    "model_version": "ModelVersion",
    "creation_date": "EmissionsCreationDate",
    "submittal_comment": "SubmittalComment",
}
REQUIRED_FIELDS = ("user_id", "program_system_code", "year")
LAST_YEAR = 9999
CLOSING = b"</CERS>\n</hdr:Payload>\n</hdr:Document>\n"
QA_ONLY = "For QA only, because of the checks: "  # opens a comment that keeps the file from being promoted
NOT_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
# A parser would turn a bare carriage return into a line feed.
ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
ZIP_LEVEL = 1
_FIRST_ZIP_TIME = (1980, 1, 1, 0, 0, 0)
_UNIX = 3


@attrs.frozen(kw_only=True)
class Header:
    """The values that hold for a whole submission. `qa_only_checks` are those that forbid its promotion."""

    user_id: str
    program_system_code: str
    year: int
    category: str
    submission_type: str = "QA"
    author: str | None = None
    organization: str | None = None
    submittal_comment: str | None = None
    header_comment: str | None = None
    creation_date: str | None = None
    model_name: str | None = None
    model_version: str | None = None
    data_file: str | None = None
    qa_only_checks: tuple[str, ...] = ()


def refuse_incomplete_header(fields: Mapping[str, Any]) -> None:
    missing_fields = [field for field in REQUIRED_FIELDS if fields[field] is None or not str(fields[field]).strip()]
    if missing_fields:
        names = " and ".join(field.replace("_", " ") for field in missing_fields)
        flags = " and ".join("--" + field.replace("_", "-") for field in missing_fields)
        raise InputError(f"A submission needs its {names}. Pass {flags}.")


def render_opening(header: Header, version: str, now: datetime) -> bytes:
    """The XML up to the first Location. CLOSING follows the last."""
    _refuse_unwritable(header)
    lines = ['<?xml version="1.0" encoding="UTF-8"?>']
    if header.qa_only_checks:
        lines.append(f"<!-- {QA_ONLY}{' '.join(header.qa_only_checks)} -->")
    lines += [
        f'<hdr:Document xmlns:hdr="{HEADER_NAMESPACE}" id="EIS-{header.category}-{now:%Y%m%dT%H%M%S}">',
        "<hdr:Header>",
        *_render_exchange_fields(header, version, now),
        *_render_properties(header),
        "</hdr:Header>",
        "<hdr:Payload>",
        f'<CERS xmlns="{CERS_NAMESPACES[version]}">',
        *_render_root_fields(header),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _refuse_unwritable(header: Header) -> None:
    for field, value in attrs.asdict(header).items():
        match = re.search(f"{NOT_XML}|[\ud800-\udfff]", value) if isinstance(value, str) else None
        if match:
            character = f"U+{ord(match[0]):04X}"
            raise InputError(f"The header's {field} holds the character {character}, which XML cannot. Remove it.")
    if not 1 <= header.year <= LAST_YEAR:
        raise InputError(f"The header: year {header.year} is not a year. Give four digits.")


def _render_exchange_fields(header: Header, version: str, now: datetime) -> list[str]:
    texts = {
        "AuthorName": header.author or header.user_id,
        "OrganizationName": header.organization or header.program_system_code,
        "DocumentTitle": "EIS",
        "CreationDateTime": f"{now:%Y-%m-%dT%H:%M:%SZ}",
        "Comment": header.header_comment,
        "DataFlowName": DATA_FLOWS[version],
    }
    return [" " + _render_element(f"hdr:{name}", text) for name, text in texts.items() if text is not None]


def _render_properties(header: Header) -> list[str]:
    properties = {"SubmissionType": header.submission_type, "DataCategory": header.category}
    if header.data_file:
        properties[DATA_FILE_PROPERTY] = header.data_file
    lines = []
    for name, value in properties.items():
        content = _render_element("hdr:PropertyName", name) + _render_element("hdr:PropertyValue", value)
        lines.append(f" <hdr:Property>{content}</hdr:Property>")
    return lines


def _render_root_fields(header: Header) -> list[str]:
    texts = attrs.asdict(header) | {"year": f"{header.year:04}"}
    fields = [field for field in ROOT_ELEMENTS if texts[field] is not None]
    return [" " + _render_element(ROOT_ELEMENTS[field], texts[field]) for field in fields]


def _render_element(name: str, text: str) -> str:
    return f"<{name}>{text.translate(str.maketrans(ESCAPES))}</{name}>"


def make_zip_member(name: str, now: datetime) -> zipfile.ZipInfo:
    """An entry that gives the same bytes on every platform."""
    member = zipfile.ZipInfo(name, max(now.timetuple()[:6], _FIRST_ZIP_TIME))
    member.compress_type = zipfile.ZIP_DEFLATED
    member.create_system = _UNIX
    member.external_attr = 0o644 << 16
    member._compresslevel = ZIP_LEVEL  # type: ignore[attr-defined]  # public only from Python 3.13
    return member


def find_cers_version(namespace: str) -> str | None:
    for version, cers_namespace in CERS_NAMESPACES.items():
        if cers_namespace == namespace:
            return version
    return None


def split_tag(tag: str) -> tuple[str, str]:
    """The namespace and the local name of one of lxml's tags, such as `{namespace}CERS`."""
    namespace, _, name = tag.rpartition("}")
    return namespace.removeprefix("{"), name


def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]
