"""The statements that dump programs write."""

import re

from moves_etl.tables.declarations import Declared, Index, with_keys
from moves_etl.tables.dumps.statements import STRING

_WORD = rb"(?:`(?:[^`]|``)++`|\"(?:[^\"]|\"\")++\"|[\w$]++)"
_NAME = rb"(?:(?P<database>" + _WORD + rb")\.)?(?P<table>" + _WORD + rb")"
_CREATE = rb"create\s+(?:or\s+replace\s+)?(?:(?:algorithm\s*=|definer\s*=|sql\s+security)\s*\S+\s+)*"


def _pattern(*parts: bytes) -> re.Pattern[bytes]:
    return re.compile(b"".join(parts), re.IGNORECASE | re.DOTALL)


CREATE = _pattern(_CREATE, rb"table\s+(?:if\s+not\s+exists\s+)?", _NAME, rb"\s*\(")
INSERT = _pattern(
    rb"(?:insert|replace)\s+(?:(?:ignore|delayed)\s+)*into\s+",
    _NAME,
    rb"\s*(?:\((?P<columns>(?:\s*+" + _WORD + rb"\s*+,?)++)\))?\s*values\s*",
)
EMPTY = _pattern(rb"(?:drop\s+table(?:\s+if\s+exists)?|delete\s+from|truncate(?:\s+table)?)\s+", _NAME, rb"\s*\Z")
TRIGGER = _pattern(_CREATE, rb"trigger\s.*?\s(?:before|after)\s+insert\s+on\s+", _NAME)
DROP_DATABASE = _pattern(rb"drop\s+(?:database|schema)\s+(?:if\s+exists\s+)?(", _WORD, rb")")
USE = _pattern(rb"use\s+(", _WORD, rb")")
CHARSET = _pattern(rb"set\s+names\s+'?(\w+)")
HARMLESS = _pattern(
    rb"set\s(?!\s*statement\b)|(un)?lock\s|commit\b|begin\s*\Z|start\s+transaction|flush\s|grant\s|change\s+master\s",
    rb"|(create|alter)\s+(database|schema)\s|(do|select)\s+setval\b",
    rb"|(drop\s+|" + _CREATE + rb")(view|trigger|procedure|function|event|sequence|user)\s",
    rb"|alter\s+table\s+" + _NAME + rb"\s+(en|dis)able\s+keys\s*\Z",
)
_VERSION_MARKS = re.compile(rb"/\*M?!\d*|\*/")
_PIECE = _pattern(STRING, rb"""|`[^`]*`|"[^"]*"|/\*.*?\*/|--\s[^\n]*|[(),]|[^'`"(),/-]+|.""")
_COLUMN = _pattern(rb"\s*(", _WORD, rb")\s+(.*)")
_CONSTRAINT = _pattern(rb"\s*(primary|key|unique|index|constraint|fulltext|spatial|foreign|check|period\s+for)\b")
_INDEX = _pattern(
    rb"\s*(?:constraint\s+(?:" + _WORD + rb"\s+)??)?(?P<kind>primary|unique|key|index)\b",
    rb"(?:`[^`]*+`|[^(`])*+\((?P<columns>.*)\)",
)
_TYPE = _pattern(rb"(\w+)(?:\s+precision)?\s*(\([^)]*\))?(\s*unsigned)?")
_SELECT = _pattern(rb"select\b")


def unwrapped(text: bytes) -> bytes:
    """A statement without the marks that hide it from old servers: `/*!40101 SET NAMES utf8 */`."""
    return _VERSION_MARKS.sub(b" ", text).strip() if text.startswith(b"/*") else text


def name_of(word: bytes) -> str:
    return (word[1:-1].replace(word[:1] * 2, word[:1]) if word[:1] in b'`"' else word).decode(errors="replace")


def names_in(words: bytes) -> list[str]:
    return [name_of(word) for word in re.findall(_WORD, words)]


def declared_columns(body: bytes) -> dict[str, str]:
    """Each column's declaration, from what follows CREATE TABLE's bracket. Empty where a query gives them."""
    columns = filter(None, (_COLUMN.match(text) for text in _items(body) if not _CONSTRAINT.match(text)))
    return {name_of(column[1]): column[2].decode(errors="replace") for column in columns}


def declarations(body: bytes) -> tuple[Declared, ...]:
    """The types and keys that a server would make of the same text."""
    columns, primary, indexes = [], [], []
    for text in _items(body):
        if _CONSTRAINT.match(text):
            found = _INDEX.match(text)
            names = names_in(re.sub(rb"(?i)\(\d+\)|\s(asc|desc)\b", b"", found["columns"])) if found else []
            kind = (found["kind"] if found else b"").lower()
        elif found := _COLUMN.match(text):
            names, words = [name_of(found[1])], re.sub(STRING, b"", found[2]).lower()
            sql = _TYPE.match(words)
            shown = b"".join(re.sub(rb"\s", b"", part or b"") for part in sql.group(1, 2)) if sql else words
            shown = shown.replace(b"integer", b"int") + b" unsigned" * bool(sql and sql[3])
            columns.append(Declared(names[0], shown.decode(errors="replace"), not re.search(rb"not\s+null", words)))
            kind = inline[0] if (inline := re.search(rb"\b(primary|unique)\b", words)) else b""
        else:
            continue
        primary += names if kind == b"primary" else []
        indexes += [Index(tuple(names), kind == b"unique")] if kind not in (b"primary", b"") else []
    keyed = set(map(str.lower, primary))
    columns = [column._replace(nullable=column.nullable and column.name.lower() not in keyed) for column in columns]
    return with_keys(columns, [Index(tuple(primary), unique=True), *indexes])


def _items(body: bytes) -> list[bytes]:
    items: list[list[bytes]] = [[]]
    depth, pieces = 0, iter(_PIECE.findall(body))
    for piece in pieces:
        depth += (piece == b"(") - (piece == b")")
        if depth < 0:
            break
        if piece == b"," and not depth:
            items.append([])
        elif not piece.startswith((b"/*", b"--")):
            items[-1].append(piece)
    texts = [b"".join(item) for item in items]
    options = b" ".join(piece for piece in pieces if piece[:1] not in b"'`")
    if _SELECT.search(options) or re.match(rb"(?i)\s*(like|select)\s", texts[0]):
        return []
    return texts
