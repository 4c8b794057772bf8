"""The gate: runs the checks that apply and decides whether anything may be written."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

import polars as pl

from moves_etl.errors import InputError, PluginError, suggest
from moves_etl.files.ahead import in_pairs
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import gather
from moves_etl.model.shapes import Shape
from moves_etl.validation.check import Check, Level, NotApplicable, NotChecked, Setting, members
from moves_etl.validation.report import CheckResult, Finding
from moves_etl.validation.tally import Tally
from moves_etl.validation.waivers import GateOptions

Outcome = pl.DataFrame | Dataset | NotApplicable | NotChecked | PluginError
# The gate's own conditions, with their remedies. No waiver lifts them.
CONDITIONS = {
    "core.plugins": ("Every plugin loaded", "It may have held checks. Mend it, or name it in --disable-plugin."),
    "core.empty": ("There is data to write", "Check that the source, the filters and the periods are the right ones."),
    "core.ledger": ("The ledger balances", "The plugin must declare this with context.drop or context.change."),
}


class Gate:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._checks: Mapping[str, Check] = session.registry.all("checks")
        self._tallies: dict[str, Tally] = {}
        self._conditions: dict[str, list[str]] = {}
        self.options = session.options(GateOptions)
        self._waivers = self.options.waivers()
        self.profiles: list[str] = []
        for id in [*(waiver.id for waiver in self._waivers), *self.options.levels]:
            if id in CONDITIONS:
                raise InputError(f"{id} cannot be waived or given another level. {CONDITIONS[id][1]}")
            if id not in self._checks and not session.registry.broken():
                hint = suggest(id, self._checks, "`moves-etl checks` lists them.")
                raise InputError(f"There is no check {id!r} to waive or to give a level. {hint}")
        if self.options.profile:
            session.registry.get("profiles", self.options.profile)

    def require(self, condition: str, breaches: Iterable[str]) -> None:
        """Record one of the gate's own conditions, with a message for each breach of it."""
        self._conditions.setdefault(condition, []).extend(breaches)

    def check_shape(self, batches: Iterable[Dataset], shape: Shape) -> None:
        """Run the checks that hold for all data of a shape."""
        general = {c.id: c.level for c in self._checks.values() if c.shape == shape.name and not c.profiles}
        self._run(general, batches, shape, None)

    def check_profile(self, batches: Iterable[Dataset], shape: Shape, name: str) -> None:
        profile = self._session.registry.get("profiles", name)
        if profile.shape != shape.name:
            raise InputError(f"The profile {name!r} is for {profile.shape} data, not {shape.name}. Choose another.")
        if name not in self.profiles:
            self.profiles.append(name)
        levels = members(profile, self._session.registry.all("profiles"), self._checks)
        self._run({id: level for id, level in levels.items() if self._checks[id].profiles}, batches, shape, name)

    def _run(
        self, levels: Mapping[str, Setting], batches: Iterable[Dataset], shape: Shape, profile: str | None
    ) -> None:
        chosen = {id: self.options.levels.get(id, level) for id, level in levels.items()}
        active = [(self._tally(id, level), level) for id, level in chosen.items() if level != "off"]
        if not active:
            return
        kept: dict[str, list[Dataset]] = {}
        examined: Counter[str] = Counter()

        def judged(numbered: tuple[int, Dataset]) -> tuple[Dataset, Session, list[tuple[Tally, Level, int, Outcome]]]:
            (number, batch), session, outcomes = numbered, self._session.aside(), []
            context = Context(session, shape, profile=profile)
            for tally, level in active:
                check = tally.check
                fresh = number == 0 or not shape.is_shared(check.table)
                rows = batch[check.table].height if fresh and check.table in batch else 0
                if check.gathers or fresh:
                    outcomes.append((tally, level, rows, self._call(check, batch, context, shrink=check.gathers)))
            return batch, session, outcomes

        for batch, session, outcomes in in_pairs(judged, enumerate(batches)):
            self._session.adopt(session)
            for tally, level, rows, outcome in outcomes:
                if isinstance(outcome, Dataset):
                    kept.setdefault(tally.check.id, []).append(outcome)
                    examined[tally.check.id] += rows
                else:
                    self._count(tally, level, batch, rows, outcome)
        context = Context(self._session, shape, profile=profile)
        for tally, level in active:
            if parts := kept.get(tally.check.id):
                data = gather(parts, shape)
                self._count(tally, level, data, examined[tally.check.id], self._call(tally.check, data, context))

    def _tally(self, id: str, level: Level) -> Tally:
        if id not in self._tallies:
            waivers = tuple(waiver for waiver in self._waivers if waiver.id == id)
            limit = self.options.max_findings if self.options.max_findings > 0 else None
            self._tallies[id] = Tally(self._checks[id], level, id in self.options.levels, waivers, limit)
        return self._tallies[id]

    def _call(self, check: Check, data: Dataset, context: Context, *, shrink: bool = False) -> Outcome:
        try:
            with blame(self._culprit(check)):
                if shrink:
                    result: Outcome = check.shrink(data, context) if check.shrink else data
                else:
                    try:
                        result = check.find(data, context)
                    except (NotApplicable, NotChecked) as reason:
                        return reason.with_traceback(None)
                if not isinstance(result, Dataset if shrink else pl.DataFrame):
                    due = "a Dataset from shrink" if shrink else "a DataFrame of the offending rows"
                    raise TypeError(f"it returned {type(result).__name__}, not {due}")
                return result
        except PluginError as error:
            return error

    def _count(self, tally: Tally, level: Level, data: Dataset, examined: int, outcome: Outcome) -> None:
        try:
            if isinstance(outcome, PluginError):
                raise outcome
            if isinstance(outcome, NotChecked):
                tally.not_checked = str(outcome) or "It lacks a reference table."
            elif isinstance(outcome, pl.DataFrame):
                with blame(self._culprit(tally.check)):
                    tally.examined += examined
                    tally.add(outcome, data, level)
        except PluginError as error:
            tally.error = str(error)

    def _culprit(self, check: Check) -> str:
        return f"The check {check.id!r} of the plugin {self._session.registry.owners['checks', check.id]!r}"

    def results(self) -> tuple[CheckResult, ...]:
        own = [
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
        return (*own, *(tally.result(self.options.strict) for tally in self._tallies.values()))

    @property
    def blocked(self) -> bool:
        return any(result.blocks for result in self.results())
