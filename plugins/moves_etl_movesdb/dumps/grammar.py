"""The statements that dump programs write."""

import re

from moves_etl_movesdb.dumps.statements import STRING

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
        return {}
    columns = filter(None, (_COLUMN.match(text) for text in texts if not _CONSTRAINT.match(text)))
    return {name_of(column[1]): column[2].decode(errors="replace") for column in columns}
