"""Runs one plugin instance through the stages of a real job, whether or not it is installed."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import BlockedError, InputError, PluginError
from moves_etl.files.staging import Staging
from moves_etl.host import plugins
from moves_etl.host.context import Context
from moves_etl.host.options import Options, configure, declarations, names_of
from moves_etl.host.plugins import Reader, Transform, Writer
from moves_etl.host.registry import CONFIGURABLE, Registry, blame
from moves_etl.host.session import Session
from moves_etl.host.sources import Source
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import gather
from moves_etl.model.shapes import Shape, conform
from moves_etl.pipeline.plan import Writing, needs_of
from moves_etl.pipeline.reading import Intake, Reading, batches_of, read_whole
from moves_etl.pipeline.spool import Spool
from moves_etl.pipeline.stages import Flow, Stages
from moves_etl.validation.check import Check, Profile
from moves_etl.validation.declarations import misnomers
from moves_etl.validation.gate import Gate
from moves_etl.validation.report import CheckResult, Report, Written
from moves_etl.validation.step_checks import STEP_CHECKS
from moves_etl.validation.waivers import GateOptions

Settings = Mapping[str, Any] | None


class Fault(AssertionError):
    """A plugin broke a property, which `property` names."""

    def __init__(self, property: str, message: str) -> None:
        super().__init__(property, message)
        self.property, self.message = property, message

    def __str__(self) -> str:
        return f"{self.property}: {self.message}"


class _Lending(Registry):
    """The installed plugins, with the parts under test among them."""

    def __init__(self) -> None:
        super().__init__()
        self.replaced: dict[str, Mapping[str, Any]] = {}

    def all(self, kind: str) -> Mapping[str, Any]:
        return self.replaced[kind] if kind in self.replaced else super().all(kind)

    def lend(self, kind: str, name: str, item: Any) -> None:
        self.replaced[kind] = {**self.all(kind), name: item}
        self.owners.setdefault((kind, name), "under test")


class _CountySpool(Spool):
    """Hands back one county at a time: the finest split that a job may make."""

    def __iter__(self) -> Iterator[Dataset]:
        for batch in super().__iter__():
            own = {n: t for n, t in batch.tables.items() if self.shape.tables and not self.shape.is_shared(n)}
            places = {name: batch.table(name, "county")["county"].fill_null("") for name in own}
            counties = sorted({county for column in places.values() for county in column})
            for county in counties:
                yield batch.replace(**{name: rows.filter(places[name] == county) for name, rows in own.items()})
            if not counties:
                yield batch


class Bench:
    """One plugin and its settings. Each call is a job of its own, and all of them see the same clock."""

    def __init__(
        self, plugin: Options | Check | Profile, options: Settings = None, shapes: Iterable[Shape] = ()
    ) -> None:
        self.kind, self.registry = kind_of(plugin), _Lending()
        self.name = plugin.id if isinstance(plugin, Check) else plugin.name
        self.culprit = f"The {self.kind} {self.name!r}"
        self.registry.lend(f"{self.kind}s", self.name, type(plugin) if isinstance(plugin, Options) else plugin)
        for shape in shapes:
            self.registry.lend("shapes", shape.name, shape)
        self._session = Session(self.registry, options or {}, read_whole=read_whole)
        if options:
            self._session.refuse_unknown_settings([GateOptions])
        self.plugin: Any = _with_settings(plugin, options or {}) if isinstance(plugin, Options) else plugin

    def require_names(self, plugin: Check | Profile) -> None:
        """What it names must be installed, or be registered by the module that defines the check."""
        registry = _Lending()
        registry.replaced["shapes"] = self.registry.all("shapes")
        for kind, item in [*_beside(plugin), (kind_of(plugin), plugin)]:
            registry.lend(f"{kind}s", item.id if isinstance(item, Check) else item.name, item)
        name = plugin.id if isinstance(plugin, Check) else plugin.name
        for misnomer in misnomers(registry):
            if misnomer.message.startswith(f"the {kind_of(plugin)} {name!r}"):
                raise Fault("names", misnomer.message[0].upper() + misnomer.message[1:])

    def session(self, *working: Options) -> Session:
        own = {type(plugin): plugin for plugin in (self.plugin, *working) if isinstance(plugin, Options)}
        return attrs.evolve(self._session.aside(), configured=own)

    def shape(self, data: Dataset) -> Shape:
        if data.shape not in self.registry.all("shapes"):
            raise ValueError(f"No installed plugin has the shape {data.shape!r}. Pass its Shape in shapes=[...].")
        shape: Shape = self.registry.get("shapes", data.shape)
        return shape

    def check(self, data: Dataset, profile: str | None = None, *, split: bool = False) -> CheckResult:
        check, shape = self.plugin, self._taken(data, (self.plugin.shape,))
        profile = profile or next(iter(check.profiles), None)
        self.registry.replaced["checks"] = {check.id: attrs.evolve(check, profiles=(profile,) if profile else ())}
        self.registry.replaced["profiles"] = {profile: Profile(name=profile, shape=shape.name)} if profile else {}
        self.registry.replaced["writers"] = {}
        gate = Gate(self.session())
        with closing(self.spool([data], shape, split)) as spool:
            if profile:
                gate.check_part(spool, shape, profile)
            else:
                gate.check_shape(spool, shape)
        if not gate.results():
            raise ValueError(f"The options turn the check {check.id!r} off. Leave that out.")
        (result,) = gate.results()
        if result.status == "errored":
            raise PluginError(result.note)
        return result

    def transform(self, transform: Transform, data: Dataset, *, split: bool = False) -> Dataset:
        with ExitStack() as cleanup:
            stages, flow = self._begin(transform, data, split, cleanup)
            stages.session.needs = needs_of(transform)
            flow = stages.transform(transform, flow)
            result = gather(flow.spool, flow.spool.shape)
            return attrs.evolve(result, meta={**result.meta, "report": _balanced(stages, flow)})

    def write(self, writer: Writer, data: Dataset, place: Path | str, *, split: bool = False) -> Report:
        with ExitStack() as cleanup, Staging() as staging:
            stages, flow = self._begin(writer, data, split, cleanup)
            stages.session.result = flow.spool
            prepared = stages.prepare(Writing(writer, place), flow)
            flow = attrs.evolve(flow, ledger=prepared.ledger)
            for spool, profile in prepared.parts.values():
                stages.gate.check_part(spool, spool.shape, profile)
            report = _balanced(stages, flow)
            if stages.gate.blocked:
                raise BlockedError(attrs.evolve(report, status="blocked"))
            paths = []
            for name, (spool, _) in sorted(prepared.parts.items()):
                output = staging.output(place, name if len(prepared.parts) > 1 else "")
                batches = cleanup.enter_context(closing(self.spool(spool, spool.shape, split)))
                with blame(self.culprit):
                    writer.write(batches, output, Context(stages.session, spool.shape))
                paths += staging.targets(output, self.culprit)
            staging.commit()
            outputs = tuple(Written(path=str(path), writer=writer.name, ledger=report.ledger) for path in paths)
            return attrs.evolve(_balanced(stages, flow), outputs=outputs)

    def read(self, reader: Reader, source: Source) -> Dataset:
        session = self.session(reader)
        with closing(Intake(session)) as intake:
            with blame(f"The reader {reader.name!r}"):
                readings = [Reading(reader, unit) for unit in reader.arrange([source], Context(session))]
            for reading in readings:
                intake.add(reading, batches_of(reading, session))
            if intake.spool is None:
                raise InputError(f"{source.label} holds no rows. Check that it is the right file.")
            return gather(intake.spool, intake.spool.shape)

    def _taken(self, data: Dataset, takes: tuple[str, ...]) -> Shape:
        if data.shape not in takes:
            raise ValueError(f"{self.culprit} takes {' or '.join(takes)} data, not {data.shape}. Give it such data.")
        return self.shape(data)

    def _begin(self, plugin: Transform | Writer, data: Dataset, split: bool, cleanup: ExitStack) -> tuple[Stages, Flow]:
        session = self.session(plugin)
        stages = Stages(session, Gate(session), cleanup)
        return stages, stages.begin(self.spool([data], self._taken(data, plugin.takes), split))

    def spool(self, batches: Iterable[Dataset], shape: Shape, split: bool) -> Spool:
        spool = (_CountySpool if split else Spool)(shape)
        for batch in batches:
            try:
                spool.add(conform(batch, shape, "The test"), shared_again=True)
            except PluginError as error:
                raise ValueError(str(error)) from None
        return spool


def _beside(plugin: Check | Profile) -> Iterator[tuple[str, Any]]:
    """The profiles that a check's module and the packages above it define or register."""
    parts = getattr(getattr(plugin, "find", None), "__module__", "").split(".")
    modules = [sys.modules.get(".".join(parts[:depth])) for depth in range(1, len(parts) + 1)]
    for names in [
        *(vars(module) for module in modules if module),
        getattr(getattr(plugin, "find", None), "__globals__", {}),
    ]:
        yield from (("profile", item) for item in [*names.values()] if isinstance(item, Profile))
        yield from (("profile", item) for item in names.get("register_profiles", tuple)())


def kind_of(plugin: object) -> str:
    """`reader`, `check` and so on."""
    if isinstance(plugin, Check | Profile):
        return type(plugin).__name__.lower()
    for kind in CONFIGURABLE:
        if isinstance(plugin, getattr(plugins, kind[:-1].capitalize())):
            if not isinstance(getattr(plugin, "name", None), str):
                raise Fault("contract", f'{type(plugin).__name__} has no name. Give the class name = "...".')
            if any(type(value) is type(attrs.field()) for value in vars(type(plugin)).values()):
                raise Fault("contract", f"{type(plugin).__name__} declares options. Put @attrs.frozen above it.")
            return kind[:-1]
    hint = f" Pass an instance: {plugin.__name__}()." if isinstance(plugin, type) else ""
    raise TypeError(f"{plugin!r} is no check, reader, transform, writer or other plugin.{hint}")


def _with_settings(plugin: Any, settings: Mapping[str, Any]) -> Any:
    """The instance with those of its own options that the settings name."""
    cls, declared = type(plugin), declarations(type(plugin))
    named = [name for name in declared if any(f"{owner}.{name}" in settings for owner in names_of(cls))]
    if not named:
        return plugin
    held = {name: getattr(plugin, name) for name in declared if name not in named}
    parsed = configure(cls, settings, {n: v for n, v in held.items() if v != declared[n].default}, Path())
    return attrs.evolve(plugin, **{name: getattr(parsed, name) for name in named})


def _balanced(stages: Stages, flow: Flow) -> Report:
    """The report so far, unless the ledger is out of balance or a check broke."""
    results = stages.gate.results()
    for result in results:
        if result.id == "core.ledger" and result.blocks:
            raise Fault("mass balance", f"{result.headline} {result.findings[0].remedy}")
        if result.id in STEP_CHECKS and result.blocks:
            raise Fault("declared changes", f"{result.id}: {result.headline} {result.findings[0].remedy}")
        if result.status == "errored":
            raise PluginError(result.note)
    return Report(
        status="passed",
        created=stages.session.now.isoformat(),
        profiles=tuple(stages.gate.profiles),
        checks=results,
        ledger=flow.ledger.lines() if flow.ledger else (),
        notices=tuple(stages.session.notices),
    )
