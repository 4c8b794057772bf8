"""Turns MOVES output into an inventory: reads it in any form, checks its runs, and weights and maps its rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl
from moves_etl.domain import shape_names

if TYPE_CHECKING:
    from moves_etl import Check, Reader, Reference, Shape, Template, Transform

MASKS = {shape_names.MOVES_OUTPUT: ["hour"]}


@hookimpl
def register_readers() -> list[type[Reader]]:
    from moves_etl_movesdb.copying import TablesReader
    from moves_etl_movesdb.reader import MovesReader

    return [MovesReader, TablesReader]


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_movesdb.transforms.activity import Activity
    from moves_etl_movesdb.transforms.periods import Periods
    from moves_etl_movesdb.transforms.pollutants import Pollutants
    from moves_etl_movesdb.transforms.scc import Scc
    from moves_etl_movesdb.transforms.units import Units

    return [Periods, Pollutants, Units, Scc, Activity]


@hookimpl
def register_shapes() -> list[Shape]:
    from moves_etl_movesdb.describing import DESCRIPTION
    from moves_etl_movesdb.shape import MOVES_OUTPUT
    from moves_etl_movesdb.transforms.shape import MOVES_TOTALS

    return [MOVES_OUTPUT, MOVES_TOTALS, DESCRIPTION]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl_movesdb.checks import collect_checks

    return list(collect_checks())


@hookimpl
def register_templates() -> list[type[Template]]:
    from moves_etl_movesdb.project import Project, ProjectDemo
    from moves_etl_movesdb.templates import Demo, DemoYears, Pipeline

    return [Pipeline, Demo, DemoYears, Project, ProjectDemo]


@hookimpl
def register_references() -> list[type[Reference]]:
    from moves_etl_movesdb.references import Catalog, Species

    return [Catalog, Species]
