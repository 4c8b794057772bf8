"""Puts a job's transforms in order, within the route from the shape of its source to an inventory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from moves_etl.errors import InputError
from moves_etl.host.plugins import Transform
from moves_etl.host.session import Session
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.shapes import Shape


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


def route_to_inventories(
    steps: Sequence[Transform], listed: Sequence[Transform], shapes: Sequence[Shape], session: Session
) -> list[list[Transform]]:
    """For a summary: the route of each source's shape. Each of the steps, or its stand-in, must be on one of them."""
    stand_ins = [step.for_inventories() or step for step in steps]
    routes = [_route_to_inventory(steps, stand_ins, listed, shape, session) for shape in shapes]
    used = [step for route in routes for step in route]
    for step, stand_in in zip(steps, stand_ins, strict=True):
        if not is_among(step, used) and not is_among(stand_in, used):
            raise InputError(
                f"The transform {step.name!r} takes {' or '.join(step.takes)} data, which no source holds. "
                "Leave it and its options out."
            )
    return routes


def _route_to_inventory(
    chosen: Sequence[Transform],
    stand_ins: Sequence[Transform],
    listed: Sequence[Transform],
    shape: Shape,
    session: Session,
) -> list[Transform]:
    """The steps that make an inventory of a shape, without the last sum, which would lose the summary's detail."""
    shapes = set(list_shapes(order_transforms((), 0, shape, session), shape.name))
    if INVENTORY.name not in shapes:
        raise InputError(f"A summary is made of emissions, and one of its sources holds {shape.name} data.")
    fitting = []
    for step, stand_in in zip(chosen, stand_ins, strict=True):
        if shapes.intersection(step.takes):
            fitting.append(step)
        elif shapes.intersection(stand_in.takes):
            fitting.append(stand_in)
    steps = order_transforms(fitting, sum(is_among(step, listed) for step in fitting), shape, session)
    return [
        step
        for step, shape_name in zip(steps, list_shapes(steps, shape.name), strict=False)
        if shape_name != INVENTORY.name or is_among(step, fitting)
    ]


def is_among(step: Transform, steps: Iterable[Transform]) -> bool:
    """By identity, since two steps with the same options are equal."""
    return any(step is other for other in steps)
