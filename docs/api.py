"""Writes fixtures/api.txt, the public names and signatures: python -m docs.api

Signatures are read from the source, since their printed form differs between versions of Python.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import attrs
import click

from moves_etl.api import Choices
from moves_etl.cli.main import program
from moves_etl.host import hooks
from moves_etl.model.ledger import Entry, LedgerLine
from moves_etl.model.report import CheckResult, Finding, Written

SNAPSHOT = Path(__file__).parents[1] / "fixtures" / "api.txt"
# A caller meets them as arguments or inside a report.
_REACHED = (Choices, CheckResult, Finding, Written, LedgerLine, Entry)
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


def _described(name: str, thing: Any) -> Iterator[str]:
    if inspect.isclass(thing):
        yield f"class {name}({', '.join(map(ast.unparse, _node(thing).bases))})"
        yield from (f"    {line}" for line, _ in members(thing))
    else:
        yield f"def {name}{signature(thing)}" if inspect.isfunction(thing) else name


def _commands(command: click.Command, path: str) -> Iterator[str]:
    yield path
    for parameter in command.params:
        value = " VALUE" if isinstance(parameter, click.Option) and not parameter.is_flag else ""
        yield f"    {' '.join(parameter.opts)}{value}{'...' * (parameter.multiple or parameter.nargs == -1)}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in sorted(command.list_commands(context)):
            yield from _commands(command.get_command(context, name), f"{path} {name}")


def snapshot() -> str:
    lines = [f"API_VERSION = {hooks.API_VERSION}"]
    for module in map(import_module, ("moves_etl", "moves_etl.testing")):
        for name in sorted(module.__all__):
            lines += _described(f"{module.__name__}.{name}", getattr(module, name))
    lines += [line for cls in _REACHED for line in _described(cls.__name__, cls)]
    lines += [f"hook {name}{signature(spec)}" for name, spec in vars(hooks).items() if name.startswith("register_")]
    return "\n".join([*lines, *_commands(program, "moves-etl")]) + "\n"


def with_released(pinned: str, current: str) -> str:
    """The current lines, and before each the released forms that it has widened. Raises if a released one is lost."""
    now: dict[tuple[str, str], list[str]] = {key: [line] for key, line in _keyed(current)}
    for key, line in _keyed(pinned):
        if key not in now or not _widens(line, now[key][-1]):
            raise ValueError(f"This is released, and must keep working: {key[0]} {line.strip()}")
        if line not in now[key]:
            now[key].insert(-1, line)
    return "".join(f"{line}\n" for lines in now.values() for line in lines)


def _keyed(text: str) -> Iterator[tuple[tuple[str, str], str]]:
    """Each line, with the names of its owner and of itself."""
    owner = ""
    for line in text.splitlines():
        name = re.split(r"[(:]", line)[0].strip()
        owner = owner if line.startswith(" ") else name
        yield (owner, name), line


def _widens(old: str, new: str) -> bool:
    """Whether every call that fits the old line fits the new one, as far as names and defaults show."""
    if old == new or not re.match(r"(def |hook | +)[\w.]+\(", old):
        return old == new or old.startswith(" ")
    was, now = (ast.parse(f"def f{line[line.index('(') :]}: ...").body[0].args for line in (old, new))
    added = len(now.args) - len(was.args)
    required = [
        {a.arg for a, default in zip(x.kwonlyargs, x.kw_defaults, strict=True) if not default} for x in (was, now)
    ]
    return (
        [a.arg for a in now.args[: len(was.args)]] == [a.arg for a in was.args]
        and len(now.defaults) >= len(was.defaults) + added
        and {a.arg for a in was.kwonlyargs} <= {a.arg for a in now.kwonlyargs}
        and required[1] <= required[0]
    )


if __name__ == "__main__":
    SNAPSHOT.write_text(with_released(SNAPSHOT.read_text(encoding="utf-8"), snapshot()), encoding="utf-8", newline="\n")
