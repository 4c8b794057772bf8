"""Parses XML a piece at a time, with no entity expanded and nothing fetched."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from lxml import etree

from moves_etl import InputError
from moves_etl_eis.cers.container import XmlFile

Node = etree._Element
_SAFE: dict[str, Any] = {"resolve_entities": False, "load_dtd": False, "no_network": True, "huge_tree": False}
_LAST_STORED_LINE = 65535
_LIMITS = "Elements may nest 256 deep, and a text, comment or tag may have 10 MB."


def grow(file: XmlFile) -> Iterator[tuple[Node, int, bool]]:
    """The root after each piece, the bytes read so far, and whether that is all.

    Until the end, the last child of the root may be unfinished, as may its last child and so on. The caller keeps
    memory bounded by deleting the others.
    """
    with _well_formed(file.label), closing(file.chunks()) as chunks:
        parser = etree.XMLPullParser(("start",), tag=_root_tag(file), remove_comments=True, remove_pis=True, **_SAFE)
        root: Any = None
        size = 0
        for chunk in chunks:
            parser.feed(chunk)
            size += len(chunk)
            _raise_logged(parser)
            for _, node in parser.read_events():
                root = node if root is None else root
            if root is not None:
                yield root, size, False
        yield parser.close(), size, True


def _raise_logged(parser: Any) -> None:
    """While it is fed, lxml passes over an unknown entity or prefix, and may lose the rest of the piece."""
    for error in parser.feed_error_log.filter_from_errors():
        raise etree.XMLSyntaxError(error.message, error.type, error.line, error.column)  # type: ignore[call-arg]


def line_of(node: Node) -> int:
    """The line of an element's start tag."""
    line: int = node.sourceline  # type: ignore[assignment]
    if line < _LAST_STORED_LINE:
        return line
    # From there on libxml2 answers with the line on which the next text ends.
    while not (text := node.text) and len(node):
        node = node[0]
    return max(line - (text or node.tail or "").count("\n"), _LAST_STORED_LINE)


def split_tag(tag: str) -> tuple[str, str]:
    """The namespace and the local name."""
    namespace, _, name = tag.rpartition("}")
    return namespace[1:], name


class _Opening(Exception):
    """A parser target that stops at a DOCTYPE, before its declarations, or else at the root."""

    tag: str | None = None

    def doctype(self, *_: object) -> None:
        raise self

    def start(self, tag: str, *_: object) -> None:
        self.tag = tag
        raise self

    def close(self) -> None:
        pass


def _root_tag(file: XmlFile) -> str:
    opening: Any = _Opening()
    parser = etree.XMLParser(target=opening, **_SAFE)
    with suppress(_Opening), closing(file.chunks()) as chunks:
        for chunk in chunks:
            parser.feed(chunk)
        parser.close()
    if opening.tag is None:
        raise InputError(f"{file.label} has a DOCTYPE, which a submission never needs and is not read. Remove it.")
    return str(opening.tag)


@contextmanager
def _well_formed(label: str) -> Iterator[None]:
    try:
        yield
    except etree.XMLSyntaxError as error:
        place, reason = f"{label}:{error.lineno or 1}", re.sub(r",\s+line \d+, column \d+$", "", error.msg).strip()
        if re.search("HUGE|huge|too (long|big)|Excessive depth", reason):
            raise InputError(f"{place}: the XML is past a limit. {_LIMITS} Check that it is a submission.") from None
        remedy = "Save it in the encoding that its first line names." if "ncoding" in reason else "Correct it there."
        raise InputError(f"{place}: the XML is not well-formed: {reason.rstrip('.')}. {remedy}") from None
