"""Chooses a job's transforms, writers and reporters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError, PluginError
from moves_etl.host.options import declarations
from moves_etl.host.plugins import Reporter, Transform, Writer
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.host.sources import is_url
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.job import Job, Step


@attrs.frozen
class Writing:
    """A writer and its destination: a path, a URL, or None where it only lends its checks."""

    writer: Writer
    place: Path | str | None = attrs.field(repr=False)
    step: Step = attrs.field(factory=Step)


def choose_transforms(job: Job, session: Session) -> list[Transform]:
    """The transforms that the job lists, then those that it gives a setting without listing."""
    classes: Mapping[str, type[Transform]] = session.registry.all("transforms")
    named = {step.plugin for step in job.transforms}
    implied = dict.fromkeys(setting.rpartition(".")[0] for setting in job.settings)
    steps = [*job.transforms, *(Step(plugin=name) for name in implied if name in classes and name not in named)]
    listed = [
        (session.registry.get("transforms", step.plugin or ""), step.options, f"transform number {number}")
        for number, step in enumerate(steps, 1)
    ]
    transforms: list[Transform] = [
        session.build(cls, options) for (cls, *_), options in zip(listed, session.own_options(listed), strict=True)
    ]
    session.needs = frozenset().union(*map(needs_of, transforms))
    return transforms


def needs_of(transform: Transform) -> frozenset[str]:
    culprit = f"The transform {transform.name!r}"
    with blame(culprit):
        if isinstance(needs := transform.needs(), str):
            raise PluginError(f"{culprit} gives its needs as text, not as a list. Did you mean [{needs!r}]?")
        return frozenset(needs)


def order_transforms(chosen: Sequence[Transform], listed: int, shape: Shape, session: Session) -> list[Transform]:
    """The shape's route, with each chosen transform in its own place there or at the first point where it fits.

    The first `listed` transforms keep their order. One that the route ends with stays last unless it is listed.
    """
    steps: list[Transform] = [session.options(session.registry.get("transforms", name)) for name in shape.route]
    start = 0
    for number, transform in enumerate(chosen):
        place = next((at for at, step in enumerate(steps) if step is transform), None)
        if place is None:
            shapes = _shapes(steps, shape.name)
            place = next((at for at in range(start, len(shapes)) if shapes[at] in transform.takes), None)
            if place is None:
                raise InputError(
                    f"The transform {transform.name!r} takes {' or '.join(transform.takes)} data, and would get "
                    f"{shapes[-1]} data. List it earlier, or leave it and its options out."
                )
            steps.insert(place, transform)
        elif number >= listed:
            continue
        # What is not listed goes before a step that ends the inventory, such as totals by columns.
        ends = transform.gives(transform.takes[-1]) not in ("inventory", *transform.takes)
        start = max(start, place if ends and number >= listed else place + 1)
    for step, given in zip(steps, _shapes(steps, shape.name), strict=False):
        if given not in step.takes:
            raise InputError(f"The transform {step.name!r} cannot take {given} data. Change the transforms' order.")
    return steps


def _shapes(steps: Sequence[Transform], first: str) -> list[str]:
    shapes = [first]
    for step in steps:
        shapes.append(step.gives(shapes[-1]))
    return shapes


def choose_writers(job: Job, session: Session) -> list[Writing]:
    chosen, writings = [], []
    for step in job.writes:
        if step.plugin:
            cls = session.registry.get("writers", step.plugin)
        else:
            fitting = _by_ending(step.place, session.registry.all("writers"), "--to")
            cls = max(fitting, key=lambda c: (set(step.options) <= set(declarations(c)), "inventory" in c.takes))
        chosen.append((cls, step.options, f"the write of {step.place}"))
    for step, (cls, *_), options in zip(job.writes, chosen, session.own_options(chosen), strict=True):
        place = step.place if is_url(step.place) else job.base / Path(step.place).expanduser()
        writings.append(Writing(session.build(cls, options), place, attrs.evolve(step, options=options)))
    return writings


def fit_writer(writing: Writing, shape: str, session: Session) -> Writing:
    """Writers may share an ending where they take different shapes, and the shape is known only after reading."""
    if shape in writing.writer.takes:
        return writing
    able = [cls for cls in session.registry.all("writers").values() if shape in cls.takes]
    if not writing.step.plugin and (fitting := [cls for cls in able if _ending(writing.step.place) in cls.endings]):
        return attrs.evolve(writing, writer=session.build(fitting[0], writing.step.options))
    choices = ", ".join(
        f"{cls.name} ({' '.join(cls.endings)})".replace("://", "URL").removesuffix(" ()") for cls in able
    )
    raise InputError(
        f"The writer {writing.writer.name!r} takes {' or '.join(writing.writer.takes)} data, and this job ends with "
        f"{shape} data. Choose another kind of output" + (f": {choices}." if choices else ".")
    )


def submits(writer: Writer) -> bool:
    """Whether it is, or extends, a writer whose demands `validate` enforces."""
    return any(getattr(cls, "validates", False) for cls in type(writer).__mro__)


def validating_writers(shape: str, session: Session) -> list[Writing]:
    """The writer whose demands `validate` enforces on a shape."""
    classes = [cls for cls in session.registry.all("writers").values() if cls.validates and shape in cls.takes]
    return [Writing(session.options(cls), None) for cls in classes[:1]]


def choose_reporters(job: Job, session: Session) -> list[tuple[Reporter, Path]]:
    reporters = session.registry.all("reporters")
    return [(session.options(_by_ending(path, reporters, "")[0]), job.base / path) for path in job.reports]


def _ending(place: str) -> str:
    return "://" if is_url(place) else Path(place).suffix.lower()


def _by_ending(place: str, classes: Mapping[str, Any], flag: str) -> list[Any]:
    fitting = [cls for cls in classes.values() if _ending(place) in cls.endings]
    shapes = [shape for cls in fitting for shape in getattr(cls, "takes", ("report",))]
    if fitting and len(shapes) == len(set(shapes)):
        return fitting
    choose = f", or name the writer with {flag}" if flag else ""
    if fitting:
        raise InputError(f"{place}: {' and '.join(c.name for c in fitting)} both write this. Disable one{choose}.")
    endings = sorted({ending for cls in classes.values() for ending in cls.endings if ending != "://"})
    raise InputError(f"{place}: the ending does not say what to write. Use {', '.join(endings)}{choose}.")
