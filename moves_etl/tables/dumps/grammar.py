"""The statements that dump programs write."""

import re

from moves_etl.tables.declarations import Declared, Index, mark_keys
from moves_etl.tables.dumps.statements import STRING

_WORD = rb"(?:`(?:[^`]|``)++`|\"(?:[^\"]|\"\")++\"|[\w$]++)"
_NAME = rb"(?:(?P<database>" + _WORD + rb")\.)?(?P<table>" + _WORD + rb")"
_CREATE = rb"create\s+(?:or\s+replace\s+)?(?:(?:algorithm\s*=|definer\s*=|sql\s+security)\s*\S+\s+)*"


def _compile(*parts: bytes) -> re.Pattern[bytes]:
    return re.compile(b"".join(parts), re.IGNORECASE | re.DOTALL)


CREATE_TABLE = _compile(_CREATE, rb"table\s+(?:if\s+not\s+exists\s+)?", _NAME, rb"\s*\(")
INSERT = _compile(
    rb"(?:insert|replace)\s+(?:(?:ignore|delayed)\s+)*into\s+",
    _NAME,
    rb"\s*(?:\((?P<columns>(?:\s*+" + _WORD + rb"\s*+,?)++)\))?\s*values\s*",
)
EMPTY_TABLE = _compile(rb"(?:drop\s+table(?:\s+if\s+exists)?|delete\s+from|truncate(?:\s+table)?)\s+", _NAME, rb"\s*\Z")
TRIGGER = _compile(_CREATE, rb"trigger\s.*?\s(?:before|after)\s+insert\s+on\s+", _NAME)
DROP_DATABASE = _compile(rb"drop\s+(?:database|schema)\s+(?:if\s+exists\s+)?(?P<database>", _WORD, rb")")
USE = _compile(rb"use\s+(?P<database>", _WORD, rb")")
SET_NAMES = _compile(rb"set\s+names\s+'?(?P<charset>\w+)")
HARMLESS = _compile(
    rb"set\s(?!\s*statement\b)|(un)?lock\s|commit\b|begin\s*\Z|start\s+transaction|flush\s|grant\s|change\s+master\s",
    rb"|(create|alter)\s+(database|schema)\s|(do|select)\s+setval\b",
    rb"|(drop\s+|" + _CREATE + rb")(view|trigger|procedure|function|event|sequence|user)\s",
    rb"|alter\s+table\s+" + _NAME + rb"\s+(en|dis)able\s+keys\s*\Z",
)
_VERSION_MARKS = re.compile(rb"/\*M?!\d*|\*/")
_TOKEN = _compile(STRING, rb"""|`[^`]*`|"[^"]*"|/\*.*?\*/|--\s[^\n]*|[(),]|[^'`"(),/-]+|.""")
_COLUMN = _compile(rb"\s*(?P<name>", _WORD, rb")\s+(?P<declaration>.*)")
_CONSTRAINT = _compile(rb"\s*(primary|key|unique|index|constraint|fulltext|spatial|foreign|check|period\s+for)\b")
_INDEX = _compile(
    rb"\s*(?:constraint\s+(?:" + _WORD + rb"\s+)??)?(?P<kind>primary|unique|key|index)\b",
    rb"(?:`[^`]*+`|[^(`])*+\((?P<columns>.*)\)",
)
_TYPE = _compile(rb"(?P<name>\w+)(?:\s+precision)?\s*(?P<size>\([^)]*\))?(?P<unsigned>\s*unsigned)?")
_SELECT = _compile(rb"select\b")
_COPY_OF_A_TABLE = _compile(rb"\s*(like|select)\s")
_PREFIX_OR_DIRECTION = _compile(rb"\(\d+\)|\s(asc|desc)\b")  # of a column in an index


def strip_version_marks(text: bytes) -> bytes:
    """A statement without the marks that hide it from old servers: `/*!40101 SET NAMES utf8 */`."""
    return _VERSION_MARKS.sub(b" ", text).strip() if text.startswith(b"/*") else text


def unquote_name(word: bytes) -> str:
    quote = word[:1]
    if quote in (b"`", b'"'):
        word = word[1:-1].replace(quote + quote, quote)
    return word.decode(errors="replace")


def parse_names(words: bytes) -> list[str]:
    return [unquote_name(word) for word in re.findall(_WORD, words)]


def parse_column_types(body: bytes) -> dict[str, str]:
    """Each column's declaration, from what follows CREATE TABLE's bracket. Empty where a query gives them."""
    types = {}
    for item in _split_items(body):
        if not _CONSTRAINT.match(item) and (column := _COLUMN.match(item)):
            types[unquote_name(column["name"])] = column["declaration"].decode(errors="replace")
    return types


def parse_declarations(body: bytes) -> tuple[Declared, ...]:
    """The types and keys that a server would make of the same text."""
    columns: list[Declared] = []
    keys: list[tuple[bytes, list[str]]] = []  # each one's kind, such as `unique`, and its columns
    for item in _split_items(body):
        if _CONSTRAINT.match(item):
            if index := _INDEX.match(item):
                keys.append((index["kind"].lower(), parse_names(_PREFIX_OR_DIRECTION.sub(b"", index["columns"]))))
        elif column := _COLUMN.match(item):
            name = unquote_name(column["name"])
            words = re.sub(STRING, b"", column["declaration"]).lower()
            columns.append(Declared(name, _format_type(words), nullable=not re.search(rb"not\s+null", words)))
            if own_key := re.search(rb"\b(primary|unique)\b", words):
                keys.append((own_key[0], [name]))
    primary_key = tuple(name for kind, names in keys if kind == b"primary" for name in names)
    indexes = [Index(tuple(names), unique=kind == b"unique") for kind, names in keys if kind != b"primary"]
    never_null = {name.lower() for name in primary_key}
    columns = [column._replace(nullable=False) if column.name.lower() in never_null else column for column in columns]
    return mark_keys(columns, [Index(primary_key, unique=True), *indexes])


def _format_type(declaration: bytes) -> str:
    """The type at the start of a column's declaration, as a server shows it."""
    sql = declaration
    if match := _TYPE.match(declaration):
        sql = match["name"] + re.sub(rb"\s", b"", match["size"] or b"")
        if match["unsigned"]:
            sql += b" unsigned"
    return sql.replace(b"integer", b"int").decode(errors="replace")


def _split_items(body: bytes) -> list[bytes]:
    """The columns and constraints up to CREATE TABLE's closing bracket. Empty where a query or LIKE gives them."""
    tokens = iter(_TOKEN.findall(body))
    token_lists: list[list[bytes]] = [[]]
    depth = 0
    for token in tokens:
        if token == b"(":
            depth += 1
        elif token == b")":
            depth -= 1
        if depth < 0:
            break
        if token == b"," and depth == 0:
            token_lists.append([])
        elif not token.startswith((b"/*", b"--")):
            token_lists[-1].append(token)
    items = [b"".join(token_list) for token_list in token_lists]
    after_bracket = b" ".join(token for token in tokens if not token.startswith((b"'", b"`")))
    if _SELECT.search(after_bracket) or _COPY_OF_A_TABLE.match(items[0]):
        return []
    return items
