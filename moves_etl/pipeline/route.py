"""Puts a job's transforms in order, within the route from the shape of its source to an inventory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from moves_etl.domain.wording import name_shape
from moves_etl.errors import InputError
from moves_etl.host.plugins import Transform
from moves_etl.host.session import Session
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.choice import is_route_step, keeps_inventory


def order_transforms(chosen: Sequence[Transform], listed_count: int, shape: Shape, session: Session) -> list[Transform]:
    """The shape's route, with each chosen transform in its own place there or at the first point where it fits.

    The first `listed_count` transforms keep their order. One that the route ends with stays last unless it is listed.
    """
    steps: list[Transform] = [session.options(session.registry.get("transforms", name)) for name in shape.route]
    earliest = 0
    for number, transform in enumerate(chosen):
        is_listed = number < listed_count
        position = next((index for index, step in enumerate(steps) if step is transform), None)
        if position is None:
            position = _find_first_fit(transform, list_shapes(steps, shape.name), earliest)
            steps.insert(position, transform)
        elif not is_listed:
            continue
        # What is not listed goes before a step that ends the inventory, such as totals by columns.
        ends_inventory = transform.gives(transform.takes[-1]) not in (INVENTORY.name, *transform.takes)
        earliest = max(earliest, position if ends_inventory and not is_listed else position + 1)
    for step, shape_name in zip(steps, list_shapes(steps, shape.name), strict=False):
        if shape_name not in step.takes:
            raise InputError(
                f"The transform {step.name!r} cannot take {shape_name} data. Change the transforms' order."
            )
    return steps


def _find_first_fit(transform: Transform, shapes: Sequence[str], earliest: int) -> int:
    for position in range(earliest, len(shapes)):
        if shapes[position] in transform.takes:
            return position
    raise InputError(
        f"The transform {transform.name!r} takes {' or '.join(transform.takes)} data, and would get "
        f"{shapes[-1]} data. List it earlier, or leave it and its options out."
    )


def list_shapes(steps: Sequence[Transform], first: str) -> list[str]:
    """The shape that each step gets, and then the one that the last gives."""
    shapes = [first]
    for step in steps:
        shapes.append(step.gives(shapes[-1]))
    return shapes


def refuse_unusable_steps(
    steps: Iterable[Transform], shapes: Iterable[Shape], session: Session, *, stand_in: bool
) -> None:
    """Each step, or with `stand_in` its stand-in, must take a shape that some source passes through."""
    passed_shapes = {name for shape in shapes for name in _list_route_shapes(shape, session)}
    for step in steps:
        if passed_shapes.isdisjoint(step.takes) and not (stand_in and step.for_inventories()):
            raise InputError(
                f"The transform {step.name!r} takes {' or '.join(step.takes)} data, which no source holds. "
                "Leave it and its options out."
            )


def route_to_inventory(
    job_steps: Sequence[Transform],
    listed: Sequence[Transform],
    own_steps: Sequence[Transform],
    shape: Shape,
    session: Session,
    table_step: Transform | None,
) -> list[Transform]:
    """The steps that make an inventory of one of several sources. Its last sum is left out, to keep the detail.

    Where the job ends in a `table_step`, that has its say on each source, and so have the stand-ins of the job's steps
    that the source cannot take.
    """
    shapes = _list_route_shapes(shape, session)
    if ending_steps := [step.name for step in own_steps if not keeps_inventory(step)]:
        raise InputError(f"A read must give an inventory, and its {ending_steps[0]!r} makes a table. Move that out.")
    replaced_names = {step.name for step in own_steps if is_route_step(step, session)}
    job_steps = [step for step in job_steps if step.name not in replaced_names]
    fitting = [step for step in job_steps if shapes.intersection(step.takes)]
    chosen = [*(step for step in fitting if is_among(step, listed)), *own_steps]
    listed_count = len(chosen)
    chosen += [step for step in fitting if not is_among(step, listed)]
    steps = order_transforms(chosen, listed_count, shape, session)
    route = [
        step
        for step, shape_name in zip(steps, list_shapes(steps, shape.name), strict=False)
        if shape_name != INVENTORY.name or is_among(step, chosen)
    ]
    if table_step is None:
        return route
    unfit_steps = [step for step in job_steps if not is_among(step, fitting)]
    return [*route, *filter(None, (step.for_inventories() for step in (table_step, *unfit_steps)))]


def list_last_sums(shapes: Iterable[Shape], session: Session) -> tuple[str, ...]:
    """The names of the steps that `route_to_inventory` leaves out of these shapes' routes."""
    names = []
    for shape in shapes:
        steps = order_transforms((), 0, shape, session)
        pairs = zip(steps, list_shapes(steps, shape.name), strict=False)
        names += [step.name for step, shape_name in pairs if shape_name == INVENTORY.name]
    return tuple(dict.fromkeys(names))


def _list_route_shapes(shape: Shape, session: Session) -> set[str]:
    shapes = set(list_shapes(order_transforms((), 0, shape, session), shape.name))
    if INVENTORY.name not in shapes:
        subject = "A summary is made of" if session.summarizes else "A read's own transforms are for"
        raise InputError(f"{subject} emissions, and one of the sources holds {name_shape(shape.name)} data.")
    return shapes


def is_among(step: Transform, steps: Iterable[Transform]) -> bool:
    """By identity, since two steps with the same options are equal."""
    return any(step is other for other in steps)
