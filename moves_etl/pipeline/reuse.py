"""Takes the kept results of checks and transforms, where their plugins say in `REUSABLE` that those still hold.

The first batch is always worked on again. It alone gives the shared tables, which any source may have changed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import attrs
import polars as pl

from moves_etl.errors import PluginError
from moves_etl.host.plugins import Transform
from moves_etl.host.session import Session
from moves_etl.model.check import Check, NotApplicable, NotChecked
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import Declared
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.sources.results import Results
from moves_etl.pipeline.validation.gate import Judge, Outcome

Apply = Callable[[Dataset, Session, Declared], Dataset]


def reused_outcomes(
    results: Results, shape: Shape, judge: Judge, checks: Sequence[Check], batch: Dataset, session: Session
) -> dict[str, Outcome]:
    facts = {check.id: _facts(session, "checks", check.id, shape) for check in checks}
    reusable = [check for check in checks if facts[check.id] is not None]
    if not reusable:
        return judge(checks, batch, session)
    ids, own = [check.id for check in reusable], session.forked()
    path = results.path(
        (ids, session.scenario), batch, shape, {fact for named in facts.values() for fact in named or ()}
    )
    if saved := results.load(path, own):
        outcomes = dict(zip(ids, map(_as_outcome, saved), strict=True))
    else:
        outcomes = judge(reusable, batch, own)
        if not any(isinstance(outcome, PluginError) for outcome in outcomes.values()):
            results.save(path, [_as_dataset(outcomes[id], shape) for id in ids], own)
    session.adopt(own)
    return outcomes | judge([check for check in checks if check.id not in outcomes], batch, session)


def reusing(results: Results, step: Transform, takes: Shape, gives: Shape, apply: Apply) -> Apply:
    """The same call, for a session and a ledger that are its own. One that declares changes is not kept."""

    def reused(batch: Dataset, session: Session, declared: Declared) -> Dataset:
        is_registered = type(step) is session.registry.all("transforms").get(step.name)
        if not is_registered or (facts := _facts(session, "transforms", step.name, takes)) is None:
            return apply(batch, session, declared)
        path = results.path((step, session.scenario), batch, takes, set(facts))
        if saved := results.load(path, session):
            made, drops = saved
            for reason, masses in drops.meta.items():
                declared.drop({tuple(account): amount for account, amount in masses}, reason)
            return made
        made = apply(batch, session, declared)
        if not declared.changes:
            drops = Dataset("drops", {}, {reason: list(masses.items()) for reason, masses in declared.drops.items()})
            results.save(path, [_unshared(made, gives), drops], session)
        return made

    return reused


def _facts(session: Session, kind: str, name: str, shape: Shape) -> Iterable[str] | None:
    """The columns in which a step looks at other runs, or None if its plugin does not say."""
    package = session.registry.packages.get(session.registry.owners.get((kind, name), ""))
    return package.reusable.get(shape.name) if package else None


def _unshared(data: Dataset, shape: Shape) -> Dataset:
    return attrs.evolve(data, tables={name: rows for name, rows in data.tables.items() if not shape.is_shared(name)})


def _as_dataset(outcome: Outcome, shape: Shape) -> Dataset:
    if isinstance(outcome, Dataset):
        return _unshared(outcome, shape)
    if isinstance(outcome, pl.DataFrame):
        return Dataset("<found>", {"rows": outcome} if outcome.height else {})
    return Dataset(
        "<not checked>" if isinstance(outcome, NotChecked) else "<not applicable>", {}, {"why": str(outcome)}
    )


def _as_outcome(saved: Dataset) -> Outcome:
    if saved.shape == "<found>":
        return saved.table("rows")
    if saved.shape == "<not checked>":
        return NotChecked(saved.meta["why"])
    return NotApplicable() if saved.shape == "<not applicable>" else saved
