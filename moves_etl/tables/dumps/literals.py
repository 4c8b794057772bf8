"""The values of INSERT statements."""

import re
from collections.abc import Iterator

from moves_etl.tables.dumps.statements import NO_MORE, STRING

_NUMBER = rb"[-+]?+[0-9.]++(?:[eE][-+]?+[0-9]++)?+"
_VALUE = re.compile(
    rb"\s*+(?:null|(?P<number>(?!0x)" + _NUMBER + rb")|(?:_binary\s*)?(?P<text>" + STRING + rb")"
    rb"|(?:_binary\s*)?0x(?P<hex>(?:[0-9a-f]{2})*+)|b'(?P<bits>[01]{1,64})')\s*+[,)]",
    re.IGNORECASE | re.DOTALL,
)
_ESCAPE = re.compile(rb"\\(.)|''", re.DOTALL)
_ESCAPES = {b"0": b"\0", b"b": b"\b", b"n": b"\n", b"r": b"\r", b"t": b"\t", b"Z": b"\x1a", b"%": b"\\%", b"_": b"\\_"}

# A number is its digits, as a str. Text is bytes.
Literal = str | bytes | None


class Bits(bytes):
    """Written in hex or binary digits: a number in a column of numbers, and bytes in any other."""


class UnreadableError(Exception):
    """`offset` is where in the statements' text the trouble begins."""

    def __init__(self, reason: str, offset: int = 0) -> None:
        super().__init__(reason)
        self.offset = offset


def convert_to_csv(text: bytes, head: bytes, width: int) -> bytes | None:
    """The rows as CSV, which Polars parses far faster, if they hold only numbers and simple codes. Otherwise None."""
    rows = text[len(head) :].replace(b";\n" + head, b",").replace(b";\r\n" + head, b",")
    value = rb"(?:NULL|" + _NUMBER + rb"|'(?!NULL')[\w.:-]*+')"
    row = rb"\(" + value + rb"(?:, ?+" + value + rb"){%d}\)" % (width - 1)
    if width == 1 or not re.fullmatch(row + rb"(?:,\s*+" + row + b"|" + NO_MORE + rb")*+\s*", rows):
        return None
    without_spaces = rows.translate(None, b" \t\r\n\f\v")
    return without_spaces[1:-1].replace(b"),(", b"\n")


def parse_rows(text: bytes, head: bytes, width: int) -> Iterator[list[Literal]]:
    """The rows of one or more statements that begin with `head`."""
    if not text.startswith(head + b"("):
        raise UnreadableError("no row follows VALUES")
    next_row = re.compile(rb"\s*+(?:,|;\s*+" + re.escape(head) + rb")\s*+\(")
    position = len(head) + 1
    while True:
        row, position = _parse_row(text, position)
        if len(row) != width:
            raise UnreadableError(f"a row has {len(row)} values for {width} columns", position)
        yield row
        separator = next_row.match(text, position)
        if separator is None:
            break
        position = separator.end()
    if text[position:].strip():
        raise _make_expression_error(text, position)


def _parse_row(text: bytes, position: int) -> tuple[list[Literal], int]:
    """The values that follow an opening bracket, and the position after the closing one."""
    row = []
    while match := _VALUE.match(text, position):
        row.append(_parse_literal(match))
        position = match.end()
        if text.endswith(b")", 0, position):
            return row, position
    raise _make_expression_error(text, position)


def _make_expression_error(text: bytes, position: int) -> UnreadableError:
    excerpt = text[position : position + 30].decode(errors="replace").strip()
    return UnreadableError(f"only a server can work out {excerpt!r}", position)


def _parse_literal(value: re.Match[bytes]) -> Literal:
    match value.lastgroup:
        case "number":
            return value["number"].decode()
        case "text":
            return _ESCAPE.sub(_unescape, value["text"][1:-1])
        case "hex":
            return Bits.fromhex(value["hex"].decode())
        case "bits":
            byte_count = (len(value["bits"]) + 7) // 8
            return Bits(int(value["bits"], 2).to_bytes(byte_count))
    return None


def _unescape(escape: re.Match[bytes]) -> bytes:
    if escape[0] == b"''":
        return b"'"
    return _ESCAPES.get(escape[1], escape[1])
