"""Loads plugins through pluggy and indexes what they register."""

from __future__ import annotations

import errno
import hashlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs
import pluggy

from moves_etl.domain.options import Options
from moves_etl.domain.plugin_dimensions import Dimension, all_dimension_names, declaring
from moves_etl.domain.plugin_measures import Measure, declaring_measures
from moves_etl.errors import (
    InputError,
    MovesEtlError,
    PluginError,
    TemporaryError,
    UnaskedError,
    detect_full_disk,
    find_outside_cause,
    from_os_error,
    redact,
    suggest,
)
from moves_etl.host import hooks
from moves_etl.host.options import declarations

CONFIGURABLE = ("readers", "transforms", "writers", "reporters", "references", "templates", "listeners")
KINDS = (*CONFIGURABLE, "checks", "profiles", "shapes", "dimensions", "measures", "commands")
_RESERVED_NAMES = ("scenario", "value", "level", "share", "weight", "where", "reason", "exclude", "tons")


@attrs.define
class Package:
    """An installed plugin or a plugin file, and the error that kept it from loading, if any."""

    name: str
    version: str
    error: str | None = None
    disabled: bool = False
    module: str | None = None
    masks: Mapping[str, Iterable[str]] = attrs.field(factory=dict)


@contextmanager
def blame(culprit: str) -> Iterator[None]:
    """Turn a plugin's unforeseen exception into an error that names it."""
    try:
        yield
    except MovesEtlError:
        raise
    except OSError as error:
        is_remote = isinstance(error, ConnectionError | TimeoutError) or not (error.filename or _is_local(error))
        if not is_remote or detect_full_disk(error):
            raise from_os_error(error) from error
        reason = getattr(error, "reason", None) or error
        raise TemporaryError(
            f"{culprit} could not reach a server: {reason}. Check that it is up, and its address."
        ) from error
    except BaseException as error:
        # A Polars panic is not an Exception, and a plugin's sys.exit() must not pass for success.
        if isinstance(error, KeyboardInterrupt | GeneratorExit):
            raise
        if known := find_outside_cause(error):
            raise known from error
        column = _find_unasked_column(error)
        if column and not culprit.startswith("The reader"):  # a reader is shown no rows
            raise PluginError(f"{culprit} failed: {UnaskedError(column)}.") from error
        notes = "".join(f", {note}" for note in getattr(error, "__notes__", ()))
        raise PluginError(f"{culprit} failed: {type(error).__name__}: {error}{notes}. --debug shows where.") from error


def _find_unasked_column(error: BaseException) -> str | None:
    """The detail that a plugin read without asking: from a record or `Dataset.table`, or straight from a frame."""
    if isinstance(error, UnaskedError):
        return error.column
    quoted = re.search(r"""["'](\w+)["']""", str(error))
    is_missing_column = type(error).__name__ in ("ColumnNotFoundError", "KeyError")
    return quoted[1] if is_missing_column and quoted and quoted[1] in all_dimension_names() else None


def _is_local(error: OSError) -> bool:
    """The errors of urllib, requests, smtplib, ssl and socket are all OSErrors too."""
    return type(error).__module__ == "builtins" and error.errno not in (errno.EHOSTUNREACH, errno.ENETUNREACH)


class Registry:
    """Everything that the installed plugins and the named plugin files offer. Hooks are called on first use."""

    def __init__(self, files: Iterable[Path] = (), disabled: Iterable[str] = ()) -> None:
        self._manager = pluggy.PluginManager(hooks.GROUP)
        self._manager.add_hookspecs(hooks)
        self.disabled = set(disabled)
        self.files = tuple(dict.fromkeys(path.absolute() for path in files))
        self._items: dict[str, dict[str, Any]] = {}
        self.packages: dict[str, Package] = {}
        self.owners: dict[tuple[str, str], str] = {}
        for entry in sorted(metadata.entry_points(group=hooks.GROUP), key=lambda entry: entry.name):
            self._load(Package(entry.name, entry.dist.version if entry.dist else "unknown", module=entry.module), entry)
        for path in self.files:
            if not path.is_file():
                raise InputError(f"{path}: no such plugin file. Check the path.")
            self._load(Package(path.stem, "sha256:" + hashlib.sha256(path.read_bytes()).hexdigest()[:16]), path)

    def _load(self, package: Package, origin: metadata.EntryPoint | Path) -> None:
        package.disabled = package.name in self.disabled
        if package.name in self.packages and not package.disabled:
            raise PluginError(f"Two plugins are named {package.name!r}. Rename or uninstall one of them.")
        self.packages[package.name] = package
        if package.disabled:
            return
        with self._recording_failure(package), redirect_stdout(sys.stderr):  # what it prints is not a result
            module = _import_file(origin) if isinstance(origin, Path) else origin.load()
            wanted = getattr(module, "API_VERSION", hooks.API_VERSION)
            if wanted != hooks.API_VERSION:
                raise PluginError(f"it is written for plugin API {wanted}; this moves-etl has API {hooks.API_VERSION}")
            package.masks = getattr(module, "MASKS", {})
            self._manager.register(module, package.name)
            used = [caller.name for caller in self._manager.get_hookcallers(module) or ()]
            known = [f"register_{kind}" for kind in KINDS]
            if not used:
                raise PluginError("it registers nothing: mark a register_... function with @moves_etl.hookimpl")
            if unknown := [name for name in used if name not in known]:
                raise PluginError(f"there is no hook {unknown[0]!r}. {suggest(unknown[0], known)}")

    @contextmanager
    def _recording_failure(self, package: Package) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, MovesEtlError) else f"{type(error).__name__}: "
            package.error = redact(f"{kind}{error}")

    def add(self, plugins: Iterable[object], *, if_absent: bool = False) -> None:
        """Take in what a program hands over: classes, instances, checks, profiles and shapes."""
        for plugin in plugins:
            kind, item = classify_plugin(plugin), type(plugin) if isinstance(plugin, Options) else plugin
            name, items = get_plugin_name(kind, item), self.all(kind)
            if name not in items:
                self.replace(kind, {**items, name: item})
                self.owners[kind, name] = "program"
            elif items[name] is not item and not if_absent:
                raise PluginError(f"There is already a {kind[:-1]} named {name!r}. Give yours another name.")

    def replace(self, kind: str, items: Mapping[str, Any]) -> None:
        self._items[kind] = dict(items)

    def all(self, kind: str) -> Mapping[str, Any]:
        """The readers, checks and so on, by name."""
        if kind not in self._items:
            items = {item.name: item for item in _list_core_items(kind)}
            for name, item, package in self._call_hooks(kind):
                if name in items:
                    first = self.owners.get((kind, name), "moves-etl")
                    raise PluginError(
                        f"The plugins {first!r} and {package!r} both have a {kind[:-1]} named {name!r}. "
                        f"Rename one, or pass --disable-plugin {package}."
                    )
                items[name], self.owners[kind, name] = item, package
            self._items[kind] = items
        return self._items[kind]

    def _call_hooks(self, kind: str) -> list[tuple[str, Any, str]]:
        items = []
        for implementation in getattr(self._manager.hook, f"register_{kind}").get_hookimpls():
            package = self.packages[implementation.plugin_name]
            if package.error is None:
                with self._recording_failure(package):
                    items += [(get_plugin_name(kind, item), item, package.name) for item in implementation.function()]
        return items

    def get(self, kind: str, name: str) -> Any:
        items = self.all(kind)
        if name not in items:
            broken = "".join(
                f" The plugin {package.name!r} failed to load: {package.error}." for package in self.broken()
            )
            raise InputError(f"There is no {kind[:-1]} named {name!r}. {suggest(name, items)}{broken}")
        return items[name]

    def broken(self) -> list[Package]:
        """The plugins that failed on import or in any hook."""
        for kind in KINDS:
            self.all(kind)
        return [package for package in self.packages.values() if package.error]

    def versions(self) -> dict[str, str]:
        """The core and each plugin in use. A version comes with a digest of the code, since an edit changes none."""
        self.broken()
        versions = {"moves-etl": f"{metadata.version('moves-etl')}+{_digest_code('moves_etl')}"}
        for name, package in self.packages.items():
            if not package.error and not package.disabled:
                versions[name] = package.version + (f"+{_digest_code(package.module)}" if package.module else "")
        return versions

    @contextmanager
    def declaring(self) -> Iterator[None]:
        """Within this, the plugins' dimensions and measures are known to the code that reads options and tables."""
        with declaring(self.all("dimensions").values()), declaring_measures(self.all("measures").values()):
            yield

    def option_classes(self) -> list[type[Options]]:
        classes = [cls for kind in CONFIGURABLE for cls in self.all(kind).values()]
        return list(dict.fromkeys(classes + [check.options for check in self.all("checks").values() if check.options]))


@cache
def _digest_code(module: str) -> str:
    from moves_etl.tables.files.fingerprints import fingerprint

    top = sys.modules[module.partition(".")[0]]
    return fingerprint(map(Path, getattr(top, "__path__", None) or [top.__file__ or ""]))[:12]


def _list_core_items(kind: str) -> list[Any]:
    if kind == "shapes":
        from moves_etl.model.inventory import INVENTORY, TOTALS
        from moves_etl.model.shapes import TABLES

        return [INVENTORY, TOTALS, TABLES]
    if kind == "reporters":
        from moves_etl.host.json_reporter import JsonReporter

        return [JsonReporter]
    return []


def classify_plugin(plugin: object) -> str:
    """`readers`, `checks` and so on."""
    from moves_etl.host import plugins
    from moves_etl.model.check import Check, Profile
    from moves_etl.model.shapes import Shape

    bases = {kind: getattr(plugins, kind[:-1].capitalize()) for kind in CONFIGURABLE}
    for kind, base in {
        **bases,
        "checks": Check,
        "profiles": Profile,
        "shapes": Shape,
        "dimensions": Dimension,
        "measures": Measure,
    }.items():
        if issubclass(plugin if isinstance(plugin, type) else type(plugin), base):
            return kind
    raise TypeError(f"{plugin!r} is not a check, reader, transform, writer or other plugin.")


def get_plugin_name(kind: str, item: Any) -> str:
    if kind in CONFIGURABLE:
        from moves_etl.host import plugins

        base = getattr(plugins, kind[:-1].capitalize())
        if not (inspect.isclass(item) and issubclass(item, base)):
            raise PluginError(f"{kind} must be subclasses of moves_etl.{base.__name__}, and {item!r} is not")
    name = getattr(item, "id" if kind == "checks" else "name", None)
    if not isinstance(name, str) or not name:
        remedy = 'Give the class name = "..."' if kind in CONFIGURABLE else f"It must be a named {kind[:-1]}"
        raise PluginError(f"{item!r} has no name. {remedy}")
    if kind == "dimensions":
        _require_new_dimension(item)
    elif kind == "measures" and not isinstance(item, Measure):
        raise PluginError(f"measures must be made with moves_etl.Measure, and {item!r} is not")
    elif kind in CONFIGURABLE:
        _require_declared(item)
    elif kind == "checks" and getattr(item, "options", None):
        _require_declared(item.options)
    return name


def _require_new_dimension(dimension: object) -> None:
    from moves_etl.domain.fields import FIELDS

    if not isinstance(dimension, Dimension):
        raise PluginError(f"dimensions must be made with moves_etl.Dimension, and {dimension!r} is not")
    if dimension.name in FIELDS or dimension.name in _RESERVED_NAMES:
        raise PluginError(f"{dimension.name!r} is a column already. Give the dimension another name")


@lru_cache(maxsize=256)  # hundreds of checks share one class of options
def _require_declared(cls: Any) -> None:
    """Find a faulty declaration while it can still be blamed on its plugin."""
    if not (inspect.isclass(cls) and issubclass(cls, Options) and isinstance(getattr(cls, "name", None), str)):
        raise PluginError(f"a check's options must be a subclass of moves_etl.Options with a name, not {cls!r}")
    undecorated = type(attrs.field())
    for parent in cls.__mro__:
        if any(type(value) is undecorated for value in vars(parent).values()):
            raise PluginError(f"{parent.__name__} declares options, so it needs @attrs.frozen above it")
    declarations(cls)


def _import_file(path: Path) -> ModuleType:
    name = f"moves_etl_local_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None:
        raise PluginError("a plugin file must end in .py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Compiled from the text each time: cached bytecode misses an edit made within the same second.
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return module
