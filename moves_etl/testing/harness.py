"""Runs one plugin instance through the stages of a real job, whether or not it is installed."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs

from moves_etl.domain.options import Options
from moves_etl.errors import InputError, PluginError
from moves_etl.host.context import Context
from moves_etl.host.options import reconfigure
from moves_etl.host.plugins import Reader, Transform, Writer
from moves_etl.host.registry import Registry, blame
from moves_etl.host.registry import kind_of as registry_kind_of
from moves_etl.host.session import Session
from moves_etl.model.check import Check, Profile, Setting
from moves_etl.model.dataset import Dataset
from moves_etl.model.report import BlockedError, CheckResult, Report
from moves_etl.model.shapes import Shape, conform
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Run, read_whole
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, report_of
from moves_etl.pipeline.plan import Plan, Writing, needs_of
from moves_etl.pipeline.read import read
from moves_etl.pipeline.sources.finding import Reading
from moves_etl.pipeline.sources.memory import DatasetReader
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.validation.declarations import bad_names
from moves_etl.pipeline.validation.gate import Gate
from moves_etl.pipeline.validation.step_checks import STEP_CHECKS
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.pipeline.write import write
from moves_etl.tables.source import Source

Settings = Mapping[str, Any] | None


class Fault(AssertionError):
    """A plugin broke a property, which `property` names."""

    def __init__(self, property: str, message: str) -> None:
        super().__init__(property, message)
        self.property, self.message = property, message

    def __str__(self) -> str:
        return f"{self.property}: {self.message}"


class Harness:
    """One plugin and its settings. Each call is a job of its own, and all of them see the same clock."""

    def __init__(
        self, plugin: Options | Check | Profile, options: Settings = None, shapes: Iterable[Shape] = ()
    ) -> None:
        self.kind, self.registry = kind_of(plugin), Registry()
        self.name = plugin.id if isinstance(plugin, Check) else plugin.name
        self.culprit = f"The {self.kind} {self.name!r}"
        _lend(self.registry, f"{self.kind}s", self.name, type(plugin) if isinstance(plugin, Options) else plugin)
        for shape in shapes:
            _lend(self.registry, "shapes", shape.name, shape)
        self._session = Session(self.registry, options or {}, read_whole=read_whole)
        if options:
            self._session.refuse_unknown_settings([GateOptions])
        self.plugin: Any = reconfigure(plugin, options or {}, {}, Path()) if isinstance(plugin, Options) else plugin

    def require_names(self, plugin: Check | Profile) -> None:
        """What it names must be installed, or be registered by the module that defines the check."""
        registry = Registry()
        registry.replace("shapes", self.registry.all("shapes"))
        for kind, item in [*_beside(plugin), (kind_of(plugin), plugin)]:
            _lend(registry, f"{kind}s", item.id if isinstance(item, Check) else item.name, item)
        name = plugin.id if isinstance(plugin, Check) else plugin.name
        for bad_name in bad_names(registry):
            if bad_name.message.startswith(f"the {kind_of(plugin)} {name!r}"):
                raise Fault("names", bad_name.message[0].upper() + bad_name.message[1:])

    def session(self, *working: Options) -> Session:
        own = {type(plugin): plugin for plugin in (self.plugin, *working) if isinstance(plugin, Options)}
        return attrs.evolve(self._session.forked(), configured=own)

    def shape(self, data: Dataset) -> Shape:
        if data.shape not in self.registry.all("shapes"):
            raise ValueError(f"No installed plugin has the shape {data.shape!r}. Pass its Shape in shapes=[...].")
        shape: Shape = self.registry.get("shapes", data.shape)
        return shape

    def check(self, data: Dataset, profile: str | None = None, *, split: bool = False) -> CheckResult:
        item, shape = self.plugin, self._taken(data, (self.plugin.shape,))
        profile = profile or next(iter(item.profiles), None)
        self.registry.replace("checks", {item.id: attrs.evolve(item, profiles=(profile,) if profile else ())})
        self.registry.replace("profiles", {profile: Profile(name=profile, shape=shape.name)} if profile else {})
        self.registry.replace("writers", {})
        with self._run(split, profile=profile) as run:
            plan = _plan(data, shape)
            check(plan, read(plan, run), run)
        if not run.gate.results():
            raise ValueError(f"The options turn the check {item.id!r} off. Leave that out.")
        (result,) = run.gate.results()
        if result.status == "errored":
            raise PluginError(result.note)
        return result

    def transform(self, step: Transform, data: Dataset, *, split: bool = False) -> Dataset:
        with self._run(split, step) as run:
            plan = attrs.evolve(_plan(data, self._taken(data, step.takes)), transforms=[step], listed=[step])
            run.session.needs = needs_of(step)
            flow = read(plan, run)
            alone = attrs.evolve(flow.shape, route=(step.name,) if step.name in flow.shape.route else ())
            flow = transform(plan, attrs.evolve(flow, source=alone) if flow.shape.route else flow, run)
            run.gate.ledger = flow.ledger
            report, result = _sound(report_of(run)), flow.gathered()
        return attrs.evolve(result, meta={**result.meta, "report": report})

    def write(self, writer: Writer, data: Dataset, place: Path | str, *, split: bool = False) -> Report:
        with self._run(split, writer) as run:
            plan = attrs.evolve(_plan(data, self._taken(data, writer.takes)), writings=[Writing(writer, place)])
            flow = read(plan, run)
            run.session.result = flow.spool
            report = _sound(finish(plan, write(check(plan, flow, run), run), run))
        if report.status == "blocked":
            raise BlockedError(report)
        return report

    def read(self, reader: Reader, source: Source) -> Dataset:
        with self._run(False, reader) as run:
            with blame(f"The reader {reader.name!r}"):
                readings = [Reading(reader, unit) for unit in reader.arrange([source], Context(run.session))]
            if (flow := read(Plan(readings), run)).stopped:
                raise InputError(f"{source.label} holds no rows. Check that it is the right file.")
            return flow.gathered()

    def _taken(self, data: Dataset, takes: tuple[str, ...]) -> Shape:
        if data.shape not in takes:
            raise ValueError(f"{self.culprit} takes {' or '.join(takes)} data, not {data.shape}. Give it such data.")
        return self.shape(data)

    @contextmanager
    def _run(self, split: bool, *working: Options, profile: str | None = None) -> Iterator[Run]:
        """A run without the checks that are not under test. With `split`, each county is a batch of its own."""
        session = self.session(*working)
        options = session.options(GateOptions)
        if self.kind == "check" and not working:
            session.configured[GateOptions] = attrs.evolve(options, profile=profile)
        else:
            general: dict[str, Setting] = {
                id: "off" for id, item in self.registry.all("checks").items() if not item.profiles
            }
            session.configured[GateOptions] = attrs.evolve(options, levels={**options.levels, **general})
        gate = Gate(session, ["core.ledger"] if working else [])
        run = Run(Job(reads=()), session, gate, batch_rows=1 if split else None)
        with run.cleanup, run.staging:
            gate.refuse_bad_names()
            yield run


def _plan(data: Dataset, shape: Shape) -> Plan:
    return Plan([Reading(DatasetReader(conformed(data, shape)), Source("memory://test", "the test's data"))])


def conformed(data: Dataset, shape: Shape) -> Dataset:
    try:
        return conform(data, shape, "The test")
    except PluginError as error:
        raise ValueError(str(error)) from None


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
    """`reader`, `check` and so on, of an instance that is fit to test."""
    if isinstance(plugin, type):
        raise TypeError(f"{plugin!r} is a class. Pass an instance: {plugin.__name__}().")
    kind = registry_kind_of(plugin)[:-1]
    if isinstance(plugin, Options):
        if not isinstance(getattr(plugin, "name", None), str):
            raise Fault("contract", f'{type(plugin).__name__} has no name. Give the class name = "...".')
        if any(type(value) is type(attrs.field()) for value in vars(type(plugin)).values()):
            raise Fault("contract", f"{type(plugin).__name__} declares options. Put @attrs.frozen above it.")
    return kind


def _lend(registry: Registry, kind: str, name: str, item: Any) -> None:
    """Put a part under test among the installed ones, in the place of any of the same name."""
    registry.replace(kind, {**registry.all(kind), name: item})
    registry.owners.setdefault((kind, name), "under test")


def _sound(report: Report) -> Report:
    """The report, unless the ledger is out of balance or a check broke."""
    for result in report.checks:
        if result.id == "core.ledger" and result.blocks:
            raise Fault("mass balance", f"{result.headline} {result.findings[0].remedy}")
        if result.id in STEP_CHECKS and result.blocks:
            raise Fault("declared changes", f"{result.id}: {result.headline} {result.findings[0].remedy}")
        if result.status == "errored":
            raise PluginError(result.note)
    return report
