"""The signatures of the public API, for its reference page.

Signatures are read from the source, since their printed form differs between versions of Python.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

import attrs

_PROTOCOLS = ("__init__", "__getitem__", "__contains__", "__enter__", "__iter__")


def _node(thing: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _signature(node: ast.FunctionDef) -> str:
    return f"({ast.unparse(node.args)})" + (f" -> {ast.unparse(node.returns)}" if node.returns else "")


def signature(function: Any) -> str:
    return _signature(_node(function))


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """A class's own public fields and methods, each as a line and as the thing itself."""
    fields = attrs.fields_dict(cls) if attrs.has(cls) else {}
    for node in _node(cls).body:
        if isinstance(node, ast.FunctionDef) and (node.name[0] != "_" or node.name in _PROTOCOLS):
            if node.name == "__init__" and cls.__name__ in ("Context", "Output", "Table"):
                continue  # only the core makes these
            member = inspect.getattr_static(cls, node.name)
            plain = isinstance(member, property) and node.returns
            yield node.name + (f": {ast.unparse(node.returns)}" if plain else _signature(node)), member
        elif isinstance(node, ast.AnnAssign) and (name := ast.unparse(node.target))[0] != "_":
            line, value = f"{name}: {ast.unparse(node.annotation)}", node.value and ast.unparse(node.value)
            if field := fields.get(name):
                made = isinstance(field.default, attrs.Factory)
                value = None if field.default is attrs.NOTHING else "..." if made else repr(field.default)
            yield line + (f" = {value}" if value else "") + (" (keyword)" if field and field.kw_only else ""), None
