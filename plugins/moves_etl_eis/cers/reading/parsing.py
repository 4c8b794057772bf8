"""Parses XML a piece at a time, with no entity expanded and nothing fetched."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from lxml import etree

from moves_etl import InputError
from moves_etl_eis.cers.reading.xml_file import XmlFile

Node = etree._Element
_SAFE: dict[str, Any] = {"resolve_entities": False, "load_dtd": False, "no_network": True, "huge_tree": False}
_LAST_STORED_LINE = 65535
_LIMITS = "Elements may nest 256 deep, and a text, comment or tag may have 10 MB."


def parse_in_pieces(file: XmlFile) -> Iterator[tuple[Node, int, bool]]:
    """After each piece: the root, the number of bytes read so far, and whether the file is finished.

    Until the end, the last child of the root may be unfinished, as may its last child and so on. The caller keeps
    memory bounded by deleting the others.
    """
    with _reporting_syntax_errors(file.label), closing(file.read_chunks()) as chunks:
        root_tag = _read_root_tag(file)
        parser = etree.XMLPullParser(("start",), tag=root_tag, remove_comments=True, remove_pis=True, **_SAFE)
        root: Any = None
        bytes_read = 0
        for chunk in chunks:
            parser.feed(chunk)
            bytes_read += len(chunk)
            _raise_logged_error(parser)
            for _, node in parser.read_events():
                if root is None:
                    root = node
            if root is not None:
                yield root, bytes_read, False
        yield parser.close(), bytes_read, True


def _raise_logged_error(parser: Any) -> None:
    """While it is fed, lxml passes over an unknown entity or prefix, and may lose the rest of the piece."""
    for error in parser.feed_error_log.filter_from_errors():
        raise etree.XMLSyntaxError(error.message, error.type, error.line, error.column)  # type: ignore[call-arg]


def find_line(node: Node) -> int:
    """The line of an element's start tag."""
    line: int = node.sourceline  # type: ignore[assignment]
    if line < _LAST_STORED_LINE:
        return line
    # From there on libxml2 answers with the line on which the next text ends.
    while not node.text and len(node):
        node = node[0]
    next_text = node.text or node.tail or ""
    return max(line - next_text.count("\n"), _LAST_STORED_LINE)


class _StopAtRoot(Exception):
    """A parser target that stops the parser by raising itself: at a DOCTYPE, before its declarations, or the root."""

    root_tag: str | None = None

    def doctype(self, *_: object) -> None:
        raise self

    def start(self, tag: str, *_: object) -> None:
        self.root_tag = tag
        raise self

    def close(self) -> None:
        pass


def _read_root_tag(file: XmlFile) -> str:
    target: Any = _StopAtRoot()
    parser = etree.XMLParser(target=target, **_SAFE)
    with suppress(_StopAtRoot), closing(file.read_chunks()) as chunks:
        for chunk in chunks:
            parser.feed(chunk)
        parser.close()
    if target.root_tag is None:
        raise InputError(f"{file.label} has a DOCTYPE, which a submission never needs and is not read. Remove it.")
    return str(target.root_tag)


@contextmanager
def _reporting_syntax_errors(label: str) -> Iterator[None]:
    try:
        yield
    except etree.XMLSyntaxError as error:
        place = f"{label}:{error.lineno or 1}"
        reason = re.sub(r",\s+line \d+, column \d+$", "", error.msg).strip()
        if re.search("HUGE|huge|too (long|big)|Excessive depth", reason):
            raise InputError(f"{place}: the XML is past a limit. {_LIMITS} Check that it is a submission.") from None
        is_about_encoding = "encoding" in reason.lower()
        remedy = "Save it in the encoding that its first line names." if is_about_encoding else "Correct it there."
        raise InputError(f"{place}: the XML is not well-formed: {reason.rstrip('.')}. {remedy}") from None
