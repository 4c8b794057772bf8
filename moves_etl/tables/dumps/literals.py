"""The values of INSERT statements."""

import re
from collections.abc import Iterator

from moves_etl.tables.dumps.statements import STRING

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
    def __init__(self, reason: str, offset: int) -> None:
        super().__init__(reason)
        self.offset = offset


def as_csv(text: bytes, head: bytes, width: int) -> bytes | None:
    """Rows that hold only numbers and simple codes, as MOVES output does, so that Polars can parse them."""
    values = text[len(head) :].replace(b";\n" + head, b",").replace(b";\r\n" + head, b",")
    value = rb"(?:NULL|" + _NUMBER + rb"|'(?!NULL')[\w.:-]*+')"
    row = rb"\(" + value + rb"(?:, ?+" + value + rb"){%d}+\)" % (width - 1)
    if width == 1 or not re.fullmatch(row + rb"(?:,\s*+" + row + rb")*+\s*", values):
        return None
    return values.translate(None, b" \t\r\n\f\v")[1:-1].replace(b"),(", b"\n")


def rows_in(text: bytes, head: bytes, width: int) -> Iterator[list[Literal]]:
    """The rows of one or more statements that begin with `head`."""
    between = re.compile(rb"\s*+(?:,|;\s*+" + re.escape(head) + rb")\s*+\(")
    at = len(head) + 1
    if not text.startswith(head + b"("):
        raise UnreadableError("no row follows VALUES", 0)
    while True:
        row: list[Literal] = []
        while not row or text[at - 1 : at] != b")":
            found = _VALUE.match(text, at)
            if found is None:
                raise UnreadableError(f"only a server can work out {_excerpt(text, at)}", at)
            row.append(_literal(found))
            at = found.end()
        if len(row) != width:
            raise UnreadableError(f"a row has {len(row)} values for {width} columns", at)
        yield row
        if step := between.match(text, at):
            at = step.end()
        elif text[at:].strip():
            raise UnreadableError(f"only a server can work out {_excerpt(text, at)}", at)
        else:
            return


def _excerpt(text: bytes, at: int) -> str:
    return repr(text[at : at + 30].decode(errors="replace").strip())


def _literal(found: re.Match[bytes]) -> Literal:
    match found.lastgroup:
        case "number":
            return found["number"].decode()
        case "text":
            return _ESCAPE.sub(lambda escape: _ESCAPES.get(escape[1], escape[1] or b"'"), found["text"][1:-1])
        case "hex":
            return Bits.fromhex(found["hex"].decode())
        case "bits":
            return Bits(int(found["bits"], 2).to_bytes((len(found["bits"]) + 7) // 8))
    return None
