"""What all the stages of one job share: plugins, settings, reference tables and notices."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import attrs

from moves_etl.domain.options import Options
from moves_etl.errors import InputError, PluginError, redact, suggest
from moves_etl.host.context import Progress, Purpose
from moves_etl.host.options import configure, declarations, list_dimension_options, list_option_prefixes, reconfigure
from moves_etl.host.registry import Registry, blame

if TYPE_CHECKING:
    import polars as pl

    from moves_etl.model.dataset import Dataset
    from moves_etl.model.explanation import Cell
    from moves_etl.model.report import Report

P = TypeVar("P", bound=Options)
ReadWhole = Callable[[str, str | None, "Session"], "Dataset"]


def _read_clock() -> datetime:
    epoch = os.environ.get("SOURCE_DATE_EPOCH")
    try:
        return datetime.fromtimestamp(int(epoch), UTC) if epoch else datetime.now(UTC).replace(microsecond=0)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"SOURCE_DATE_EPOCH must be a whole number of seconds since 1970, not {epoch!r}.") from None


def _list_classes_of_name(cls: type[Options]) -> list[type[Options]]:
    """Plugins that cannot import each other reach one through the options class whose name it has."""
    parents = (parent for parent in cls.__mro__ if issubclass(parent, Options))
    return [parent for parent in parents if getattr(parent, "name", None) == cls.name]


@attrs.define(eq=False)
class Session:
    registry: Registry
    settings: Mapping[str, Any] = attrs.field(factory=dict, repr=False)
    base: Path = Path()
    purpose: Purpose = "convert"
    progress: Progress | None = None
    read_whole: ReadWhole | None = None
    needs: frozenset[str] = frozenset()
    check_needs: frozenset[str] = frozenset()
    now: datetime = attrs.field(factory=_read_clock)
    overrides: frozenset[str] = frozenset()
    masks: frozenset[tuple[str, str]] = frozenset()
    lists_all: bool = False
    submits: bool = False
    tested: frozenset[str] = frozenset()
    source_count: int = 0
    cleanup: ExitStack = attrs.field(factory=ExitStack)
    unzipped: dict[Path, Path] = attrs.field(factory=dict)  # each temporary folder's zip
    summarizes: bool = False
    uses_emissions: bool = True
    scenarios: tuple[str, ...] = ()
    scenario: str | None = None
    cell: Cell | None = None  # the one to explain
    report: Callable[[], Report] | None = None
    notes: dict[str, list[pl.DataFrame]] = attrs.field(factory=dict)
    earlier_notes: Mapping[str, list[pl.DataFrame]] = attrs.field(factory=dict)  # of a fork: those of its origin
    result: Iterable[Dataset] = ()
    previous: Callable[[], pl.DataFrame | None] = lambda: None
    promoted: tuple[Path, ...] = ()
    outputs: tuple[tuple[str, Path | str], ...] = attrs.field(default=(), repr=False)
    notices: dict[str, None] = attrs.field(factory=dict)
    refusals: list[str] = attrs.field(factory=list)
    configured: dict[type[Options], Any] = attrs.field(factory=dict)
    given: Mapping[type[Options], Any] = attrs.field(factory=dict)  # the instances that a program handed over
    _references: dict[tuple[str, str], pl.DataFrame | None] = attrs.field(factory=dict)

    def build(self, cls: type[P], step_options: Mapping[str, Any] | None = None, given: object = None) -> P:
        """A new instance of a plugin. The first of each class is the one that other plugins see."""
        with blame(f"The plugin {cls.name!r}"):
            ready_made = given if isinstance(given, cls) else self.given.get(cls)
            if isinstance(ready_made, cls):
                instance = reconfigure(ready_made, self.settings, step_options or {}, self.base)
            else:
                instance = configure(cls, self.settings, step_options or {}, self.base)
        for parent in _list_classes_of_name(cls):
            self.configured.setdefault(parent, instance)
        return instance

    @contextmanager
    def preferring(self, plugins: Sequence[Options]) -> Iterator[None]:
        """Within this, these are the instances that other plugins see."""
        usual = self.configured
        preferred = {cls: plugin for plugin in reversed(plugins) for cls in _list_classes_of_name(type(plugin))}
        self.configured = usual | preferred
        try:
            yield
        finally:
            self.configured = {cls: plugin for cls, plugin in self.configured.items() if cls not in preferred} | usual

    def options(self, cls: type[P]) -> P:
        instance: P = self.configured[cls] if cls in self.configured else self.build(cls)
        return instance

    def reference(self, provider: str, table: str) -> pl.DataFrame | None:
        if (provider, table) not in self._references:
            absent = provider not in self.registry.all("references") and (
                self.registry.disabled or self.registry.broken()
            )
            rows = None if absent else self.options(self.registry.get("references", provider)).table(table)
            self._references[provider, table] = rows
        return self._references[provider, table]

    def open(self, place: str, reader: str | None) -> Dataset:
        if self.read_whole is None:
            raise PluginError("A further source can be opened only while a job runs.")
        plain = attrs.evolve(self, masks=frozenset(), source_count=0, summarizes=False, uses_emissions=True, cell=None)
        return self.read_whole(place, reader, plain)

    def forked(self) -> Session:
        """A copy with notices of its own, for work in another thread or attempt. `adopt` takes them back."""
        return attrs.evolve(self, notices={}, refusals=[], notes={}, earlier_notes=self.notes)

    def adopt(self, fork: Session) -> None:
        self.notices.update(fork.notices)
        self.refusals += fork.refusals
        for name, frames in fork.notes.items():
            self.notes.setdefault(name, []).extend(frames)

    def note_unused_settings(self) -> None:
        """Give notice of the options of readers and writers that the job did not use. One flag may set several."""
        used = self._list_settings(self.configured)
        used_values = [(name.rpartition(".")[2], self.settings[name]) for name in used]
        readers_and_writers = [*self.registry.all("readers").values(), *self.registry.all("writers").values()]
        unused = [
            name
            for name in sorted(self._list_settings(readers_and_writers) - used)
            if (name.rpartition(".")[2], self.settings[name]) not in used_values
        ]
        if unused:
            self.notices[f"No reader or writer of this job takes {', '.join(unused)}, so that has no effect."] = None

    def _list_settings(self, classes: Iterable[type[Options]]) -> set[str]:
        """Those of the job's settings that belong to these classes."""
        names = {
            f"{owner}.{name}" for cls in classes for owner in list_option_prefixes(cls) for name in declarations(cls)
        }
        return names & set(self.settings)

    def resolve_step_options(
        self, classes: Sequence[type[Options]], options: Sequence[Mapping[str, Any]], labels: Sequence[str]
    ) -> list[dict[str, Any]]:
        """Each step's own options. These come before a `--set`, unless that would then apply to no step at all."""
        resolved = [dict(step_options) for step_options in options]
        for setting in sorted(self.overrides):
            plugin, _, name = setting.rpartition(".")
            takers = [
                index
                for index, cls in enumerate(classes)
                if plugin in list_option_prefixes(cls) and name in declarations(cls)
            ]
            with_own_value = [index for index in takers if name in resolved[index]]
            if with_own_value == takers:
                for index in takers:
                    del resolved[index][name]
            elif with_own_value:
                steps = ", ".join(dict.fromkeys(labels[index] for index in with_own_value))
                self.notices[redact(f"--set {setting} does not apply to {steps}, whose own {name} comes first.")] = None
        return resolved

    def refuse_unknown_settings(self, core: Iterable[type[Options]]) -> None:
        known: dict[str, set[str]] = {}
        for cls in [*core, *self.registry.option_classes()]:
            for name in list_option_prefixes(cls):
                known.setdefault(name, set()).update(declarations(cls), list_dimension_options(cls))
        for setting in self.settings:
            plugin, _, name = setting.rpartition(".")
            if plugin not in known and plugin in self.registry.disabled:
                continue  # one flag may set the options of several plugins
            if plugin not in known:
                self.registry.broken()
                hint = suggest(plugin, known) if plugin else "Write it as PLUGIN.OPTION."
                raise InputError(f"The option {setting!r} names no plugin. {hint}")
            if name not in known[plugin]:
                raise InputError(f"{plugin} has no option {name!r}. {suggest(name, known[plugin])}")
