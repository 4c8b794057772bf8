"""What a job's transforms and writers want, which decides what the readers keep and what the checks ask."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.errors import InputError, PluginError
from moves_etl.host.options import configure
from moves_etl.host.plugins import Transform, Writer
from moves_etl.host.registry import Registry, blame
from moves_etl.host.session import Session
from moves_etl.pipeline.flow import Run


def record_demands(transforms: Sequence[Transform], writers: Sequence[Writer], run: Run) -> None:
    """Tell the session what the later steps want."""
    session = run.session
    session.needs = frozenset().union(*map(list_needs, transforms), *(writer.needs() for writer in writers))
    session.check_needs = run.gate.list_needs()
    session.needs |= session.check_needs.union(declared_dimensions())
    if session.cell:
        session.needs |= {"year"}  # it keeps years apart, so the sources may have several
    session.masks = frozenset(_find_maskable_columns(transforms, writers, session))
    session.submits = run.job.purpose != "convert" or any(map(_submits, writers))
    session.tested = frozenset().union(*map(_list_tested_pollutants, transforms))
    session.lists_all = run.gate.options.max_findings <= 0
    session.summarizes = any(step.summarizes for step in transforms)
    session.uses_emissions = not any(step.summarizes and not step.uses_emissions() for step in transforms)


def list_needs(transform: Transform) -> frozenset[str]:
    culprit = f"The transform {transform.name!r}"
    with blame(culprit):
        needs = transform.needs()
        if isinstance(needs, str):
            raise PluginError(f"{culprit} gives its needs as text, not as a list. Did you mean [{needs!r}]?")
        return frozenset(needs)


def _list_tested_pollutants(transform: Transform) -> frozenset[str]:
    with blame(f"The transform {transform.name!r}"):
        return frozenset(transform.tests())


def _find_maskable_columns(
    transforms: Sequence[Transform], writers: Sequence[Writer], session: Session
) -> Iterator[tuple[str, str]]:
    """The columns, each with its shape, that no step needs and that every plugin of the shape lists in its `MASKS`."""
    registry = session.registry
    masks_by_plugin = {
        name: {(shape, column) for shape, columns in package.masks.items() for column in columns}
        for name, package in registry.packages.items()
    }
    for shape, column in set[tuple[str, str]]().union(*masks_by_plugin.values()):
        try:
            route = [registry.get("transforms", name) for name in registry.get("shapes", shape).route]
            steps = [*transforms, *(configure(cls, session.settings, {}, session.base) for cls in route)]
        except InputError:  # data of this shape would stop the job
            continue
        plugins = _list_plugins_of_shape(shape, steps, writers, registry)
        is_accepted = all((shape, column) in masks_by_plugin.get(plugin or "", ()) for plugin in plugins)
        if is_accepted and column not in session.check_needs and not any(column in list_needs(step) for step in steps):
            yield shape, column


def _list_plugins_of_shape(
    shape: str, transforms: Sequence[Transform], writers: Sequence[Writer], registry: Registry
) -> Iterator[str | None]:
    """The plugin of each step and check that will see a shape. None for a step that no plugin registered."""
    for kind, steps in (("transforms", transforms), ("writers", writers)):
        for step in steps:
            if shape in step.takes:
                is_registered = type(step) is registry.all(kind).get(step.name)
                yield registry.owners.get((kind, step.name)) if is_registered else None
    for id, check in registry.all("checks").items():
        if check.shape == shape:
            yield registry.owners.get(("checks", id))


def _submits(writer: Writer) -> bool:
    """Whether it is, or extends, a writer whose demands `validate` enforces."""
    return any(getattr(cls, "validates", False) for cls in type(writer).__mro__)
