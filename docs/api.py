"""The signatures of the public API, for its generated page.

Signatures are read from the source, since their printed form differs between versions of Python.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

_PUBLIC_SPECIAL_METHODS = ("__init__", "__getitem__", "__contains__", "__enter__", "__iter__")
_MADE_ONLY_BY_THE_CORE = ("Context", "Output", "Table")
# The other members of Table serve the built-in readers, and are no promise to plugin authors.
_TABLE_MEMBERS = ("columns", "has", "letters", "blocks", "rows", "read")


class Member(NamedTuple):
    name: str
    declaration: str
    description: str = ""


# These are set in __init__, so the body of the class does not show them.
_TABLE_ATTRIBUTES = (
    Member("label", "label: str", "What messages call it: its file and sheet, or its database and table."),
    Member("name", "name: str", "The name of the sheet or the database table, or the stem of the file."),
)


def format_signature(function: Any) -> str:
    return _format_arguments(_parse_source(function))


def read_docstring(item: object) -> str:
    """The item's own docstring, never one that it inherits."""
    return inspect.cleandoc(item.__doc__ or "")


def list_members(cls: type) -> list[Member]:
    """A class's own public fields and methods."""
    members = [member for member in _read_members(cls) if _is_public(cls, member.name)]
    if cls.__name__ == "Table":
        return [*_TABLE_ATTRIBUTES, *members]
    return members


def _is_public(cls: type, name: str) -> bool:
    if cls.__name__ == "Table":
        return name in _TABLE_MEMBERS
    if name == "__init__":
        return cls.__name__ not in _MADE_ONLY_BY_THE_CORE
    return not name.startswith("_") or name in _PUBLIC_SPECIAL_METHODS


def _read_members(cls: type) -> Iterator[Member]:
    for node in _parse_source(cls).body:
        if isinstance(node, ast.FunctionDef):
            yield _describe_method(cls, node)
        elif isinstance(node, ast.AnnAssign):
            yield _describe_field(cls, node)


def _describe_method(cls: type, node: ast.FunctionDef) -> Member:
    description = " ".join((ast.get_docstring(node) or "").split())
    if isinstance(inspect.getattr_static(cls, node.name, None), property) and node.returns:
        return Member(node.name, f"{node.name}: {ast.unparse(node.returns)}", description)
    return Member(node.name, node.name + _format_arguments(node), description)


def _describe_field(cls: type, node: ast.AnnAssign) -> Member:
    name = ast.unparse(node.target)
    field = attrs.fields_dict(cls).get(name) if attrs.has(cls) else None
    declaration = f"{name}: {ast.unparse(node.annotation)}"
    if default := _format_default(node, field):
        declaration += f" = {default}"
    if field and field.kw_only:
        declaration += " (keyword)"
    return Member(name, declaration)


def _format_default(node: ast.AnnAssign, field: Any) -> str:
    if field is None:
        return ast.unparse(node.value) if node.value else ""
    if field.default is attrs.NOTHING:
        return ""
    return "..." if isinstance(field.default, attrs.Factory) else repr(field.default)


def _format_arguments(node: ast.FunctionDef) -> str:
    result = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    return f"({ast.unparse(node.args)}){result}"


def _parse_source(item: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]
