"""Runs one plugin instance through the stages of a real job, whether or not it is installed."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import attrs

from moves_etl.domain.options import Options
from moves_etl.domain.plugin_dimensions import Dimension
from moves_etl.errors import InputError, PluginError
from moves_etl.host.context import Context
from moves_etl.host.options import reconfigure
from moves_etl.host.plugins import Reader, Transform, Writer
from moves_etl.host.registry import Registry, blame, classify_plugin
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.check import Check, Profile, Setting
from moves_etl.model.dataset import Dataset
from moves_etl.model.report import BlockedError, CheckResult, Report
from moves_etl.model.shapes import Shape, conform
from moves_etl.pipeline.check import check
from moves_etl.pipeline.demands import list_needs
from moves_etl.pipeline.flow import Run, read_whole
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, make_report
from moves_etl.pipeline.plan import Plan, Writing
from moves_etl.pipeline.read import read
from moves_etl.pipeline.run import run_steps
from moves_etl.pipeline.sources.discovery import Reading
from moves_etl.pipeline.sources.memory import DatasetReader
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.validation.declarations import find_bad_names
from moves_etl.pipeline.validation.gate import Gate
from moves_etl.pipeline.validation.step_checks import STEP_CHECKS
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.pipeline.write import write
from moves_etl.tables.source import Source

T = TypeVar("T")
Settings = Mapping[str, Any] | None
Plugin = Options | Check | Profile


class Fault(AssertionError):
    """A plugin lacks a property that jobs rely on, such as `determinism`."""

    def __init__(self, property: str, message: str) -> None:
        super().__init__(property, message)
        self.property = property
        self.message = message

    def __str__(self) -> str:
        return f"{self.property}: {self.message}"


class Harness:
    """One plugin and its settings. Each call is a job of its own, and all of them see the same clock.

    With `split`, a call makes each county a batch of its own. `other_checks` are under test beside a check.
    """

    def __init__(
        self, plugin: Plugin, options: Settings = None, shapes: Iterable[Shape] = (), other_checks: Sequence[Check] = ()
    ) -> None:
        self.kind = name_kind(plugin)
        self.name = _name_plugin(plugin)
        self.culprit = f"The {self.kind} {self.name!r}"
        self.registry = Registry()
        self._under_test = [plugin, *other_checks]
        for part in [*self._under_test, *shapes]:
            self._register(part)
        for plugin_under_test in self._under_test:
            for dimension in _find_beside(plugin_under_test, Dimension, "register_dimensions"):
                self._register(dimension)
        self._session = Session(self.registry, options or {}, read_whole=read_whole)
        if options:
            with self.registry.declaring():
                self._session.refuse_unknown_settings([GateOptions])
        self.plugin: Any = reconfigure(plugin, options or {}, {}, Path()) if isinstance(plugin, Options) else plugin

    @property
    def needs(self) -> list[str]:
        """The detail that the plugins under test ask for."""
        needs = [column for item in self._under_test if isinstance(item, Check) for column in item.needs]
        if isinstance(self.plugin, Transform):
            needs += sorted(list_needs(self.plugin))
        return needs

    def _register(self, part: Plugin | Shape | Dimension) -> None:
        """Put it among the installed ones, in the place of any of the same name."""
        kind, name = classify_plugin(part), _name_plugin(part)
        item = type(part) if isinstance(part, Options) else part
        self.registry.replace(kind, {**self.registry.all(kind), name: item})
        self.registry.owners.setdefault((kind, name), "under test")

    def require_known_names(self) -> None:
        """What a check or profile names must be installed, or be defined beside the check."""
        for plugin in self._under_test:
            if isinstance(plugin, Check):
                for profile in _find_beside(plugin, Profile, "register_profiles"):
                    self._register(profile)
        subjects = tuple(f"the {name_kind(plugin)} {_name_plugin(plugin)!r}" for plugin in self._under_test)
        for bad_name in find_bad_names(self.registry):
            if bad_name.message.startswith(subjects):
                raise Fault("names", "The" + bad_name.message.removeprefix("the"))

    def new_session(self, step: Options | None = None) -> Session:
        """A session in which the plugin, and `step` if there is one, stand for their classes."""
        instances = {type(plugin): plugin for plugin in (self.plugin, step) if isinstance(plugin, Options)}
        return attrs.evolve(self._session.forked(), configured=instances)

    def build_installed(self, kind: str, name: str) -> Any:
        """An instance of an installed plugin, with the settings of the test."""
        return self.new_session().options(self.registry.get(kind, name))

    def find_shape(self, data: Dataset) -> Shape:
        if data.shape not in self.registry.all("shapes"):
            raise ValueError(f"No installed plugin has the shape {data.shape!r}. Pass its Shape in shapes=[...].")
        shape: Shape = self.registry.get("shapes", data.shape)
        return shape

    def run_checks(
        self, checks: Sequence[Check], data: Dataset, profile: str | None = None, *, split: bool = False
    ) -> Sequence[CheckResult]:
        """Run checks of one shape, each at its own level, under `profile` or else the first that they name."""
        shape = self._require_shape(data, (checks[0].shape,))
        profile = profile or first_profile(checks[0])
        profile_names = (profile,) if profile else ()
        self.registry.replace("checks", {item.id: attrs.evolve(item, profiles=profile_names) for item in checks})
        self.registry.replace("profiles", {name: Profile(name=name, shape=shape.name) for name in profile_names})
        self.registry.replace("writers", {})
        session = self.new_session()
        session.configured[GateOptions] = attrs.evolve(session.options(GateOptions), profile=profile)
        with _open_run(session, conditions=[], split=split) as run:
            plan = _plan_reading(data, shape)
            check(plan, read(plan, run), run)
        results = {result.id: result for result in run.gate.results()}
        for item in checks:
            if item.id not in results:
                raise ValueError(f"The options turn the check {item.id!r} off. Leave that out.")
            _raise_if_errored(results[item.id])
        return [results[item.id] for item in checks]

    def run_transform(self, step: Transform, data: Dataset, *, split: bool = False) -> Dataset:
        with self._open_step_run(step, split=split) as run:
            plan = _plan_reading(data, self._require_shape(data, step.takes))
            plan = attrs.evolve(plan, transforms=[step], listed=[step])
            run.session.needs |= list_needs(step)
            flow = read(plan, run)
            if flow.shape.route:  # a job would add the other steps that make an inventory
                route = (step.name,) if step.name in flow.shape.route else ()
                flow = attrs.evolve(flow, source=attrs.evolve(flow.shape, route=route))
            flow = transform(plan, flow, run)
            run.gate.ledger = flow.ledger
            report = make_report(run)
            _require_sound_report(report)
            result = flow.gathered()
        return attrs.evolve(result, meta={**result.meta, "report": report})

    def run_writer(self, writer: Writer, data: Dataset, place: Path | str, *, split: bool = False) -> Report:
        with self._open_step_run(writer, split=split) as run:
            plan = _plan_reading(data, self._require_shape(data, writer.takes))
            plan = attrs.evolve(plan, writings=[Writing(writer, place)])
            flow = read(plan, run)
            run.session.result = flow.spool
            outputs = write(check(plan, flow, run), run)
            report = finish(plan, outputs, run)
            _require_sound_report(report)
        if report.status == "blocked":
            raise BlockedError(report)
        return report

    def run_job(self, source: Path, output: Path) -> None:
        """Convert MOVES output as a user would, with all the installed plugins and checks, and with this one."""
        step = Step(plugin=self.name, given=self.plugin) if isinstance(self.plugin, Options) else None
        job = Job(
            reads=(Step(place=str(source)),),
            transforms=(step,) if step and self.kind == "transform" else (),
            writes=(attrs.evolve(step, place=str(output)),) if step and self.kind == "writer" else (),
            settings=self._session.settings,
            dry_run=True,  # so that no listener is told
        )
        session = attrs.evolve(self.new_session(), configured={})  # the job builds its steps itself
        checks = [item for item in self._under_test if isinstance(item, Check)]
        profile = first_profile(checks[0]) if checks else None
        known_profile = self.registry.all("profiles").get(profile or "")
        if known_profile and known_profile.shape == "inventory":
            session.configured[GateOptions] = attrs.evolve(session.options(GateOptions), profile=profile)
        _require_sound_report(run_steps(Run(job, session, Gate(session), cleanup=ExitStack())))

    def run_reader(self, reader: Reader, source: Source) -> Dataset:
        with self._open_step_run(reader, split=False) as run:
            with blame(f"The reader {reader.name!r}"):
                readings = [Reading(reader, part) for part in reader.arrange([source], Context(run.session))]
            flow = read(Plan(readings), run)
            if flow.stopped:
                raise InputError(f"{source.label} holds no rows. Check that it is the right file.")
            return flow.gathered()

    def _require_shape(self, data: Dataset, takes: tuple[str, ...]) -> Shape:
        if data.shape not in takes:
            raise ValueError(f"{self.culprit} takes {' or '.join(takes)} data, not {data.shape}. Give it such data.")
        return self.find_shape(data)

    def _open_step_run(self, step: Options, *, split: bool) -> AbstractContextManager[Run]:
        """A run of a reader, transform or writer. Only the ledger and a writer's own profile are enforced."""
        session = self.new_session(step)
        options = session.options(GateOptions)
        levels: dict[str, Setting] = dict(options.levels)
        levels |= {id: "off" for id, item in self.registry.all("checks").items() if not item.profiles}
        session.configured[GateOptions] = attrs.evolve(options, levels=levels)
        return _open_run(session, conditions=["core.ledger"], split=split)


@contextmanager
def _open_run(session: Session, conditions: list[str], *, split: bool) -> Iterator[Run]:
    run = Run(Job(reads=()), session, Gate(session, conditions), batch_rows=1 if split else None)
    with run.cleanup, run.staging:
        run.cleanup.enter_context(session.registry.declaring())
        run.gate.refuse_bad_names()
        session.check_needs = run.gate.list_needs()
        session.needs = session.check_needs.union(session.registry.all("dimensions"))
        yield run


def _plan_reading(data: Dataset, shape: Shape) -> Plan:
    reader = DatasetReader(conform_test_data(data, shape))
    return Plan([Reading(reader, Source("memory://test", "the test's data"))])


def conform_test_data(data: Dataset, shape: Shape) -> Dataset:
    """Data that does not fit its shape is a mistake of the test, and not of the plugin."""
    try:
        return conform(data, shape, "The test")
    except PluginError as error:
        raise ValueError(str(error)) from None


def first_profile(item: Check) -> str | None:
    return item.profiles[0] if item.profiles else None


def _find_beside(plugin: Plugin, kind: type[T], hook: str) -> Iterator[T]:
    """The profiles or dimensions that a plugin's module, and the packages above it, define or register."""
    code: Any = type(plugin)
    if isinstance(plugin, Check):
        code = getattr(plugin.find, "judge", plugin.find)  # the user's own function, behind a record check
    parts = getattr(code, "__module__", "").split(".")
    module_names = [".".join(parts[:depth]) for depth in range(1, len(parts) + 1)]
    namespaces = [vars(sys.modules[name]) for name in module_names if sys.modules.get(name)]
    namespaces.append(getattr(code, "__globals__", {}))  # a script's module may not be in sys.modules
    for namespace in namespaces:
        yield from [value for value in namespace.values() if isinstance(value, kind)]
        if hook in namespace:
            yield from namespace[hook]()


def _name_plugin(plugin: Plugin | Shape | Dimension) -> str:
    return plugin.id if isinstance(plugin, Check) else plugin.name


def name_kind(plugin: object) -> str:
    """`reader`, `check` and so on. Raises unless it is an instance that a job could use."""
    if isinstance(plugin, type):
        raise TypeError(f"{plugin!r} is a class. Pass an instance: {plugin.__name__}().")
    kind = classify_plugin(plugin).removesuffix("s")
    if isinstance(plugin, Options):
        cls = type(plugin)
        if not isinstance(getattr(plugin, "name", None), str):
            raise Fault("contract", f'{cls.__name__} has no name. Give the class name = "...".')
        unprocessed_field = type(attrs.field())  # what `option()` stays without the decorator
        if any(type(value) is unprocessed_field for value in vars(cls).values()):
            raise Fault("contract", f"{cls.__name__} declares options. Put @attrs.frozen above it.")
    return kind


def _require_sound_report(report: Report) -> None:
    """Raises if the ledger is out of balance, a change was badly declared, or a check broke."""
    for result in report.checks:
        if result.blocks and result.id == "core.ledger":
            raise Fault("mass balance", f"{result.headline} {result.findings[0].remedy}")
        if result.blocks and result.id in STEP_CHECKS:
            raise Fault("declared changes", f"{result.id}: {result.headline} {result.findings[0].remedy}")
        _raise_if_errored(result)


def _raise_if_errored(result: CheckResult) -> None:
    if result.status == "errored":
        raise PluginError(result.note)


def strip_debug_hint(error: Exception) -> str:
    """A test has no --debug, and its runner shows the traceback."""
    return str(error).removesuffix(" --debug shows where.")
