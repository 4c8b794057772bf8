"""How messages word lists, counts and places."""

import re
from collections.abc import Callable, Iterable

_STRAY_BYTE = re.compile(r"[\ud800-\udfff]")  # how Python holds a byte of a file's name that is not UTF-8
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")


def printable(text: str) -> str:
    """Text that a terminal, a cell and a page can hold: stray bytes and control characters are spelled out."""
    if text.isprintable():
        return text
    text = _STRAY_BYTE.sub(lambda match: f"%{ord(match[0]) & 0xFF:02X}", text)
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def count_of(count: int, singular: str, plural: str = "") -> str:
    """`1 county`, or `1,200 counties`."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def name_place(source: str, line: int | None, letter: str | None = None) -> str:
    """`file.xml:88`, or `book.xlsx[Emissions]!C12` for a cell."""
    if line is None:
        return source
    return f"{source}!{letter}{line}" if letter else f"{source}:{line}"


def some(names: Iterable[str], most: int = 10) -> str:
    """`a, b and 3 more`."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if listed[most:] else "")


def in_words(names: Iterable[str]) -> str:
    """`a, b and c`."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def make_heading(name: str) -> str:
    """`Road type` for road_type."""
    heading = name.replace("_", " ").capitalize()
    return heading.replace("Scc", "SCC").replace("Runspec", "RunSpec")


def name_shape(shape: str) -> str:
    """`MOVES output` for moves-output."""
    return shape.replace("moves-", "MOVES ").replace("-", " ")


def list_spans(numbers: Iterable[int], name: Callable[[int], str] = str, to: str = " to ") -> list[str]:
    """`1 to 4` and `9` for 1, 2, 3, 4 and 9."""
    present = set(numbers)
    firsts = sorted(number for number in present if number - 1 not in present)
    lasts = sorted(number for number in present if number + 1 not in present)
    spans = zip(firsts, lasts, strict=True)
    return [name(first) if first == last else f"{name(first)}{to}{name(last)}" for first, last in spans]
