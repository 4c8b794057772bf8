"""The gate: runs the checks that apply and decides whether anything may be written."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from math import isclose

import polars as pl

from moves_etl.domain.fields import find_field
from moves_etl.domain.plugin_dimensions import all_dimension_names
from moves_etl.errors import InputError, PluginError, name_type, suggest
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.model.check import Check, Level, NotApplicable, NotChecked, Setting, resolve_levels
from moves_etl.model.dataset import Dataset
from moves_etl.model.frames import is_pandas, to_polars
from moves_etl.model.gather import gather, stack_datasets
from moves_etl.model.ledger import TOLERANCE, Declared, Ledger, LedgerLine, Masses
from moves_etl.model.report import CheckResult, Finding, Waiver
from moves_etl.model.shapes import Shape, as_polars
from moves_etl.pipeline.detail import guard_unasked
from moves_etl.pipeline.validation.declarations import find_bad_names, trace_ancestry
from moves_etl.pipeline.validation.step_checks import STEP_CHECKS
from moves_etl.pipeline.validation.tally import Tally, merge_results
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.tables.threads import map_in_threads

Outcome = pl.DataFrame | Dataset | NotApplicable | NotChecked | PluginError
DetailView = Callable[[frozenset[str]], Iterable[Dataset]]  # the batches with the detail that is asked for
# The gate's own conditions, with their remedies. No waiver lifts them.
CONDITIONS = {
    "core.plugins": ("Every plugin loaded", "It may have held checks. Fix it, or name it in --disable-plugin."),
    "core.empty": ("There is data to write", "Check that the source, the filters and the periods are the right ones."),
    "core.ledger": ("The ledger balances", "The plugin must declare this with context.drop or context.change."),
}
_STRICTNESS = ("off", "warning", "critical")


class Gate:
    """It keeps a run's record: the findings, the profiles that were enforced, and the `ledger` as last checked.

    Of its own `conditions`, a test of one plugin keeps only the ledger.
    """

    def __init__(self, session: Session, conditions: Collection[str] = tuple(CONDITIONS)) -> None:
        self._session, self._enforced = session, conditions
        self._tallies: dict[str, Tally] = {}
        self._conditions: dict[str, list[str]] = {}
        self._counts: Sequence[LedgerLine] = ()
        self._detailed_batches: DetailView | None = None
        self._unsummed_batches: Iterable[Dataset] | None = None
        self._checked_in_detail: set[str] = set()
        self._included: list[Gate] = []
        self._gathered_reads: dict[str, list[Dataset]] | None = None  # by check, while reads are being joined
        self.ledger: Ledger | None = None
        self.shape: str | None = None
        self.profiles: list[str] = []

    @cached_property
    def options(self) -> GateOptions:
        return self._session.options(GateOptions)

    @cached_property
    def _checks(self) -> Mapping[str, Check]:
        return {**STEP_CHECKS, **self._session.registry.all("checks")}

    @cached_property
    def _waivers(self) -> list[Waiver]:
        return self.options.waivers()

    def refuse_bad_names(self) -> None:
        """A waiver, a level or a plugin's declaration that names nothing would pass without effect."""
        session = self._session
        noted_plugins = set[str]()
        for bad_name in find_bad_names(session.registry):
            if bad_name.certain:
                raise PluginError(str(bad_name))
            if bad_name.plugin not in noted_plugins:
                noted_plugins.add(bad_name.plugin)
                session.notices[f"{bad_name} If it is in a plugin that is disabled, what names it does not run."] = None
        for id in [*(waiver.id for waiver in self._waivers), *self.options.levels]:
            if id in CONDITIONS:
                raise InputError(f"{id} cannot be waived or given another level. {CONDITIONS[id][1]}")
            if id not in self._checks and not session.registry.broken():
                hint = suggest(id, self._checks, "`moves-etl checks` lists them.")
                raise InputError(f"There is no check {id!r} to waive or to give a level. {hint}")
        if self.options.profile:
            session.registry.get("profiles", self.options.profile)

    def list_needs(self) -> frozenset[str]:
        """The detail that checks ask for. One that is turned off asks for none."""
        checks = [check for check in self._checks.values() if self.options.levels.get(check.id) != "off"]
        for check in checks:
            for column in check.needs:
                if find_field(column) is None:
                    hint = suggest(column, all_dimension_names())
                    raise PluginError(f"{self._name_check(check)} needs {column!r}, which is not a column. {hint}")
        return frozenset(column for check in checks for column in check.needs)

    def show_detail(self, view: DetailView, unsummed: Iterable[Dataset] | None) -> None:
        """Say where the checks that ask for detail get the data that is checked next. Each sees it once.

        `unsummed` is that data with the detail that it keeps to the end, if it has any.
        """
        self._detailed_batches, self._unsummed_batches, self._checked_in_detail = view, unsummed, set()

    def require(self, condition: str, breaches: Iterable[str]) -> None:
        """Record one of the gate's own conditions, with a message for each breach of it."""
        if condition in self._enforced:
            self._conditions.setdefault(condition, []).extend(breaches)

    def balance(self, ledger: Ledger, declared: Declared, measured: Masses, culprit: str) -> Ledger:
        """The ledger after a step, which must have declared all that it did to the mass."""
        breaches = [
            f"{culprit} left {amount:.10g} {unit} of {pollutant} in period {period} where {expected:.10g} was due."
            for (pollutant, period, unit, _), expected, amount in ledger.imbalances(declared, measured)
        ]
        self.require("core.ledger", breaches)
        return ledger.after(declared, measured)

    def balance_counts(self, lines: Sequence[LedgerLine]) -> None:
        """Take a reader's own lines, each of which must balance."""
        self._counts = ()
        self.add_counts(lines, "The reader")

    def add_counts(self, lines: Sequence[LedgerLine], culprit: str) -> None:
        self._counts = (*self._counts, *lines)
        accounted = [(line, line.written + sum(entry.amount for entry in line.dropped)) for line in lines]
        breaches = [
            f"{culprit} took in {line.read:.10g} {line.unit} of {line.pollutant}, and accounts for {amount:.10g}."
            for line, amount in accounted
            if not isclose(line.read, amount, rel_tol=TOLERANCE)
        ]
        self.require("core.ledger", breaches)

    def ledger_lines(self) -> tuple[LedgerLine, ...]:
        return (*(self.ledger.lines() if self.ledger else ()), *self._counts)

    def record(self, check: Check, rows: pl.DataFrame, data: Dataset) -> None:
        """Count what one of the STEP_CHECKS found in a batch."""
        if (level := self.options.levels.get(check.id, check.level)) != "off":
            self._count_outcome(self._open_tally(check.id, level), level, data, data.table("emissions").height, rows)

    def check_shape(self, batches: Iterable[Dataset], shape: Shape) -> None:
        """Run the checks that hold for all data of a shape."""
        self.shape = shape.name
        levels: dict[str, Setting] = {check.id: check.level for check in self._list_general_checks(shape)}
        if self._unsummed_batches is not None:
            unsummed_levels = {id: levels.pop(id) for id in list(levels) if self._checks[id].unsummed}
            self._run_checks(unsummed_levels, self._unsummed_batches, shape, None)
        self._run_checks(levels, batches, shape, None)

    def check_as_read(self, batches: Iterable[Dataset], shape: Shape) -> None:
        """Run the checks of faults that a transform could sum away."""
        self.shape = shape.name
        self._run_checks(
            {check.id: check.level for check in self._list_general_checks(shape) if check.as_read and not check.needs},
            batches,
            shape,
            None,
        )

    def check_unsummed(self, batches: Iterable[Dataset], shape: Shape) -> None:
        """Run the checks for what is there twice."""
        levels: dict[str, Setting] = {
            check.id: check.level for check in self._list_general_checks(shape) if check.unsummed
        }
        self._run_checks(levels, batches, shape, None)

    @contextmanager
    def joining_reads(self) -> Iterator[None]:
        """Within this, reads are checked in turn. The checks that are `across_reads` judge them together at its end."""
        gathered: dict[str, list[Dataset]] = {}
        self._gathered_reads = gathered
        try:
            yield
        finally:
            self._gathered_reads = None
        for id, datasets in gathered.items():
            tally, data = self._tallies[id], stack_datasets(datasets)
            context = Context(self._session, self._session.registry.get("shapes", tally.check.shape))
            self._count_outcome(tally, tally.level, data, 0, self._call_check(tally.check, data, context))

    def include(self, other: Gate) -> None:
        """Let the results of another gate, which judges a summary of the same sources, count as this one's."""
        self._included.append(other)

    def _list_general_checks(self, shape: Shape) -> list[Check]:
        return [check for check in self._checks.values() if check.shape == shape.name and not check.profiles]

    def check_part(self, batches: Iterable[Dataset], shape: Shape, demanded: str | None) -> None:
        """Enforce the writer's profile and the user's. The user's takes the place only of one of its own family."""
        chosen = self.options.profile
        levels = {name: self._find_levels(name, shape) for name in (demanded, chosen) if name}
        if demanded and chosen and self._find_family(demanded) == self._find_family(chosen):
            levels = {chosen: levels[chosen]}
        elif demanded and chosen:
            _keep_stricter(levels[demanded], levels[chosen])
        for name, profile_levels in levels.items():
            if name not in self.profiles:
                self.profiles.append(name)
            self._run_checks(profile_levels, batches, shape, name)

    def _find_family(self, name: str) -> str:
        """The plugin of the profile from which this one descends."""
        registry = self._session.registry
        return registry.owners["profiles", trace_ancestry(registry.get("profiles", name), registry)[-1].name]

    def _find_levels(self, name: str, shape: Shape) -> dict[str, Setting]:
        registry = self._session.registry
        profile = registry.get("profiles", name)
        if profile.shape != shape.name:
            raise InputError(f"The profile {name!r} is for {profile.shape} data, not {shape.name}. Choose another.")
        if parent := trace_ancestry(profile, registry)[-1].extends:
            raise InputError(f"The profile {name!r} extends {parent!r}, which is not loaded. Enable its plugin.")
        levels = resolve_levels(profile, registry.all("profiles"), self._checks)
        if general := [id for id in levels if id in self._checks and not self._checks[id].profiles]:
            self._session.notices[
                f"The profile {name!r} cannot change {', '.join(general)}, which is in no profile. Set check.levels."
            ] = None
        return {id: level for id, level in levels.items() if id in self._checks and self._checks[id].profiles}

    def _run_checks(
        self, levels: Mapping[str, Setting], batches: Iterable[Dataset], shape: Shape, profile: str | None
    ) -> None:
        settings = {id: self.options.levels.get(id, level) for id, level in levels.items()}
        active_levels: dict[str, Level] = {id: level for id, level in settings.items() if level != "off"}
        levels_by_needs: dict[frozenset[str], dict[str, Level]] = {}
        for id, level in active_levels.items():
            if id not in self._checked_in_detail:
                levels_by_needs.setdefault(frozenset(self._checks[id].needs), {})[id] = level
        for needs, group in levels_by_needs.items():
            if needs and self._detailed_batches:
                self._checked_in_detail.update(group)
                self._run_on_batches(group, self._detailed_batches(needs), shape, profile)
            else:
                self._run_on_batches(group, batches, shape, profile)

    def _run_on_batches(
        self, active_levels: Mapping[str, Level], batches: Iterable[Dataset], shape: Shape, profile: str | None
    ) -> None:
        tallies = {id: self._open_tally(id, level) for id, level in active_levels.items()}
        checks = [tally.check for tally in tallies.values()]
        gathered: dict[str, list[Dataset]] = {}
        examined: Counter[str] = Counter()
        check_batch = partial(self._check_batch, checks, shape, profile)
        for batch, session, outcomes in map_in_threads(check_batch, enumerate(batches)):
            self._session.adopt(session)
            for id, (row_count, outcome) in outcomes.items():
                if isinstance(outcome, Dataset):
                    gathered.setdefault(id, []).append(outcome)
                    examined[id] += row_count
                else:
                    self._count_outcome(tallies[id], active_levels[id], batch, row_count, outcome)
        for id, tally in tallies.items():
            if id in gathered:
                data = gather(gathered[id], shape)
                if tally.check.across_reads and self._gathered_reads is not None:
                    self._gathered_reads.setdefault(id, []).append(data)
                    tally.examined += examined[id]
                    continue
                context = Context(self._session, shape, profile=self._find_own_profile(tally.check, profile))
                self._count_outcome(
                    tally, active_levels[id], data, examined[id], self._call_check(tally.check, data, context)
                )

    def _check_batch(
        self, checks: Sequence[Check], shape: Shape, profile: str | None, numbered_batch: tuple[int, Dataset]
    ) -> tuple[Dataset, Session, dict[str, tuple[int, Outcome]]]:
        """For each check, how many rows it examined and its outcome. A check that gathers only shrinks the batch."""
        number, batch = numbered_batch
        session = self._session.forked()
        batch = guard_unasked(batch, checks[0].needs)
        outcomes = {}
        for check in checks:
            is_repeat = number > 0 and shape.is_shared(check.table)  # every batch has the same shared tables
            if check.gathers or not is_repeat:
                row_count = batch[check.table].height if check.table in batch and not is_repeat else 0
                context = Context(session, shape, profile=self._find_own_profile(check, profile))
                outcomes[check.id] = row_count, self._call_check(check, batch, context, shrink=check.gathers)
        return batch, session, outcomes

    def _find_own_profile(self, check: Check, profile: str | None) -> str | None:
        """A check knows the profiles of its own plugin, and not one by which another plugin extends them."""
        if profile is None:
            return None
        registry = self._session.registry
        plugin = registry.owners.get(("checks", check.id))
        lineage = [parent.name for parent in trace_ancestry(registry.get("profiles", profile), registry)]
        return next((name for name in lineage if registry.owners.get(("profiles", name)) == plugin), profile)

    def _open_tally(self, id: str, level: Level) -> Tally:
        if id not in self._tallies:
            waivers = tuple(waiver for waiver in self._waivers if waiver.id == id)
            limit = self.options.max_findings if self.options.max_findings > 0 else None
            self._tallies[id] = Tally(self._checks[id], level, id in self.options.levels, waivers, limit)
        return self._tallies[id]

    def _call_check(self, check: Check, data: Dataset, context: Context, *, shrink: bool = False) -> Outcome:
        try:
            with blame(self._name_check(check)):
                if shrink:
                    result: Outcome = check.shrink(data, context) if check.shrink else data
                else:
                    try:
                        result = check.find(data, context)
                    except (NotApplicable, NotChecked) as reason:
                        return reason.with_traceback(None)
                if isinstance(result, Dataset) or is_pandas(result):
                    result = as_polars(result) if isinstance(result, Dataset) else to_polars(result)
                if not isinstance(result, Dataset if shrink else pl.DataFrame):
                    expected = "a Dataset from shrink" if shrink else "a DataFrame of the offending rows"
                    raise TypeError(f"it returned {name_type(result)}, not {expected}")
                return result
        except PluginError as error:
            return error

    def _count_outcome(self, tally: Tally, level: Level, data: Dataset, examined: int, outcome: Outcome) -> None:
        try:
            if isinstance(outcome, PluginError):
                raise outcome
            if isinstance(outcome, NotChecked):
                tally.not_checked = str(outcome) or "It lacks a reference table."
            elif isinstance(outcome, pl.DataFrame):
                with blame(self._name_check(tally.check)):
                    tally.examined += examined
                    tally.add(outcome, data, level)
        except PluginError as error:
            tally.error = str(error)

    def _name_check(self, check: Check) -> str:
        return f"The check {check.id!r} of the plugin {self._session.registry.owners.get(('checks', check.id))!r}"

    def results(self) -> tuple[CheckResult, ...]:
        conditions = [
            CheckResult(
                id=id,
                name=CONDITIONS[id][0],
                level="critical",
                status="failed" if breaches else "passed",
                blocks=bool(breaches),
                examined=1,
                count=len(breaches),
                findings=tuple(Finding(message=message, remedy=CONDITIONS[id][1]) for message in breaches),
            )
            for id, breaches in self._conditions.items()
        ]
        results = [*conditions, *(tally.result(self.options.strict) for tally in self._tallies.values())]
        return merge_results([*results, *(result for gate in self._included for result in gate.results())])

    @property
    def blocked(self) -> bool:
        return any(result.blocks for result in self.results())


def _keep_stricter(first: dict[str, Setting], second: dict[str, Setting]) -> None:
    """Leave each check of two profiles only in the one where it is stricter, or else in the first."""
    for id in first.keys() & second.keys():
        is_second_stricter = _STRICTNESS.index(second[id]) > _STRICTNESS.index(first[id])
        del (first if is_second_stricter else second)[id]
