"""Makes the transforms of a job: those that it lists or implies, those of single reads, and a write's summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from moves_etl.host.options import configure, declarations
from moves_etl.host.plugins import Transform
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.inventory import INVENTORY
from moves_etl.pipeline.job import Job

_SUMMARY = "summary"  # the transform that the key of this name in a write stands for


@attrs.frozen
class OwnTransforms:
    """The `transforms` that are made of one list of a read's own `steps`."""

    steps: tuple[Step, ...]
    transforms: Sequence[Transform]


def choose_transforms(
    job: Job, session: Session, summary: Mapping[str, Any] | None = None
) -> tuple[list[Transform], list[Transform]]:
    """Those that the job lists, and those that it gives a setting without listing.

    With the options of a `summary`, that takes the place of any step which would end the inventory.
    """
    listed = _add_summary(job.transforms, summary, session) if summary is not None else list(job.transforms)
    listed_names = {step.plugin for step in listed}
    if any(write.summary is not None for write in job.writes):
        listed_names.add(_SUMMARY)  # its settings are for those writes
    configured_names = dict.fromkeys(setting.rpartition(".")[0] for setting in job.settings)
    installed = session.registry.all("transforms")
    implied = [Step(plugin=name) for name in configured_names if name in installed and name not in listed_names]
    steps = [*listed, *implied]
    classes = [step.class_in(session.registry, "transforms") for step in steps]
    labels = [f"transform number {number}" for number in range(1, len(steps) + 1)]
    options = session.resolve_step_options(classes, [step.options for step in steps], labels)
    transforms = list(map(session.build, classes, options, (step.given for step in steps)))
    listed_transforms, implied_transforms = transforms[: len(listed)], transforms[len(listed) :]
    if summary is None and session.cell is None:
        return listed_transforms, implied_transforms
    # Both this summary and `explain` are about the inventory that the job's own table would be made of.
    own_summary = listed_transforms[-1] if summary is not None else None
    unused = [step for step in transforms if step is not own_summary and not keeps_inventory(step)]
    for step in unused:  # a route may end in it too
        if not step.summarizes:
            session.configured[type(step)] = configure(type(step), {}, {}, session.base)
    return (
        [step for step in listed_transforms if step not in unused],
        [step for step in implied_transforms if step not in unused],
    )


def keeps_inventory(step: Transform) -> bool:
    """False of a step that makes a table of an inventory."""
    return INVENTORY.name not in step.takes or step.gives(INVENTORY.name) == INVENTORY.name


def _add_summary(steps: Sequence[Step], summary: Mapping[str, Any], session: Session) -> list[Step]:
    options = dict(summary)
    steps = [step for step in steps if step.plugin != _SUMMARY]
    for name in _list_keys_of_other_steps(summary, session):
        step = next((step for step in steps if step.plugin == name), Step(plugin=name))
        changed_step = attrs.evolve(step, options={**step.options, name: options.pop(name)})
        steps = [changed_step, *(other for other in steps if other is not step)]
    return [*steps, Step(plugin=_SUMMARY, options=options)]


def _list_keys_of_other_steps(summary: Mapping[str, Any], session: Session) -> list[str]:
    """A key such as `periods`, which is both a transform and its option, sets that for this summary alone."""
    installed = session.registry.all("transforms")
    own_keys = declarations(session.registry.get("transforms", _SUMMARY))
    return [key for key in summary if key not in own_keys and key in installed and key in declarations(installed[key])]


def choose_own_transforms(
    job: Job, session: Session, job_transforms: Sequence[Transform], summary: Mapping[str, Any] | None
) -> list[OwnTransforms]:
    """One for each different list that the reads have. What a `summary` sets for such a step comes first."""
    overrides = {key: {key: summary[key]} for key in _list_keys_of_other_steps(summary, session)} if summary else {}
    chosen: list[OwnTransforms] = []
    for read in job.reads:
        if read.transforms and all(own.steps != read.transforms for own in chosen):
            steps = [
                attrs.evolve(step, options={**step.options, **overrides.get(step.plugin or "", {})})
                for step in read.transforms
            ]
            transforms = [_build_own_transform(step, session, job_transforms) for step in steps]
            chosen.append(OwnTransforms(read.transforms, transforms))
    return chosen


def _build_own_transform(step: Step, session: Session, job_transforms: Sequence[Transform]) -> Transform:
    """A step of a route, such as `periods`, runs once. The read's takes the job's place, with its other options."""
    cls: type[Transform] = step.class_in(session.registry, "transforms")
    with blame(f"The plugin {cls.name!r}"):
        own = configure(cls, {}, step.options, session.base)
        replaced = next((other for other in job_transforms if type(other) is cls), None)
        if replaced is None or not is_route_step(own, session):
            return own
        return attrs.evolve(replaced, **{name: getattr(own, name) for name in step.options})  # type: ignore[misc]


def is_route_step(step: Transform, session: Session) -> bool:
    """Whether it is on some shape's way to an inventory. The last sum is not, since it may run any number of times."""
    return not step.sums_detail and any(step.name in shape.route for shape in session.registry.all("shapes").values())
