"""Reads the user's MySQL option file. No message quotes from it, since any line of a faulty file may hold a password.

PyMySQL's `read_default_file` will not do. It reads one group, fails at `!include`, ignores `ssl-verify-server-cert`,
sends the password for any user, and lets the file's socket replace the URL's host. So its parser is given one line at
a time, which also keeps the options in order: a later one overrides an earlier.
"""

from __future__ import annotations

import configparser
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import attrs
from pymysql.optionfile import Parser

from moves_etl.domain.wording import name_place
from moves_etl.errors import InputError
from moves_etl.tables.sql.errors import OPTION_FILE_VARIABLE
from moves_etl.tables.text import decode

_CLIENT_GROUPS = ("client", "client-server", "client-mariadb", "mariadb-client", "mysql")  # from `mariadb --help`
_MOST_NESTED_FILES = 10  # the client's limit
_INCLUDED_ENDINGS = (".cnf", ".ini") if os.name == "nt" else (".cnf",)
_GROUP = re.compile(r"\[([^\]]*)\]")
_INCLUDE = re.compile(r"!\s*(?P<directive>include|includedir)\s+(?P<path>.+)")
_QUOTED_OR_COMMENT = re.compile(r"""(?P<quoted>"[^"]*"|'[^']*')|\s+#.*""")


@attrs.frozen
class Option:
    """`name` is in lower case, with hyphens and without `loose-`. `value` is None where the line has only a name."""

    name: str = attrs.field(repr=False)
    value: str | None = attrs.field(repr=False)
    path: Path
    line: int
    group: str

    @property
    def place(self) -> str:
        return name_place(str(self.path), self.line)


def read_client_options() -> list[Option]:
    """In order, the options that the mariadb client would take from the file that the user names, or ~/.my.cnf."""
    named_file = os.environ.get(OPTION_FILE_VARIABLE)
    path = Path(named_file) if named_file else Path.home() / ".my.cnf"
    if not named_file and not path.is_file():
        return []
    try:
        return list(_read_file(path, depth=1))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read as an option file ({error.strerror}). Check the path and your permissions."
        ) from None


def find_user(options: Iterable[Option]) -> str | None:
    users = [option.value for option in options if option.name == "user" and option.value]
    return users[-1] if users else None


def find_password(options: Sequence[Option], user: str | None) -> str | None:
    """The last password that is not another user's. It belongs to the user of its own group, else to the file's."""
    for password in reversed(options):
        if password.name != "password" or not password.value:
            continue
        own_group = [option for option in options if option.path == password.path and option.group == password.group]
        owner = find_user(own_group) or find_user(options)
        if owner is None or owner == user:
            return password.value
    return None


def _read_file(path: Path, depth: int) -> Iterator[Option]:
    group = None
    for number, raw_line in enumerate(decode(path.read_bytes(), path).splitlines(), 1):
        line = _strip_comment(raw_line)
        place = name_place(str(path), number)
        if not line:
            continue
        if line.startswith("!"):
            yield from _read_included_files(line, place, depth)
        elif line.startswith("["):
            group = _parse_group(line, place)
        elif group is None:
            raise InputError(f"{place}: this option is in no group. Put a line [client] above it.")
        elif group in _CLIENT_GROUPS:
            name, value = _parse_option(line, place)
            yield Option(name, value, path, number, group)


def _strip_comment(line: str) -> str:
    line = line.strip()
    if line.startswith(("#", ";")):
        return ""
    return _QUOTED_OR_COMMENT.sub(lambda match: match["quoted"] or "", line)


def _parse_group(line: str, place: str) -> str:
    match = _GROUP.match(line)
    if match is None:
        raise InputError(f"{place}: the name of this group has no closing bracket. Write it as [client].")
    return match[1].rstrip().lower()


def _parse_option(line: str, place: str) -> tuple[str, str | None]:
    parser = Parser()
    try:
        parser.read_string(f"[client]\n{line}")
    except configparser.Error:
        raise InputError(f"{place}: this line is not an option. Write it as NAME=VALUE.") from None
    ((name, raw_value),) = parser.items("client")
    value = None if raw_value is None else parser.get("client", name)  # `get` takes off the quotes
    return name.removeprefix("loose-"), value


def _read_included_files(line: str, place: str, depth: int) -> Iterator[Option]:
    """A file that cannot be read is an error, since it may ask for TLS."""
    match = _INCLUDE.fullmatch(line)
    if match is None:
        raise InputError(f"{place}: this line is not understood. Write !include FILE or !includedir FOLDER.")
    if depth > _MOST_NESTED_FILES:
        raise InputError(f"{place}: the option files include each other without end. Remove this line.")
    target = Path(match["path"])
    try:
        files = [target] if match["directive"] == "include" else _list_option_files(target)
        for file in files:
            yield from _read_file(file, depth + 1)
    except OSError as error:
        raise InputError(
            f"{place}: what this line includes cannot be read ({error.strerror}). Correct or remove the line."
        ) from None


def _list_option_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in _INCLUDED_ENDINGS)
