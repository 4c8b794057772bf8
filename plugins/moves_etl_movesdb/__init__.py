"""Reads MOVES databases in the forms that people keep them, and checks the health of their runs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Reader, Reference, Shape, Template, Transform, Writer

MASKS = {"moves-output": ["hour"]}
REUSABLE: dict[str, list[str]] = {"moves-output": []}


@hookimpl
def register_readers() -> list[type[Reader]]:
    from moves_etl_movesdb.copying import TablesReader
    from moves_etl_movesdb.inputs.reader import CountyReader
    from moves_etl_movesdb.rates.reader import RatesReader
    from moves_etl_movesdb.reader import MovesReader

    return [MovesReader, RatesReader, CountyReader, TablesReader]


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_movesdb.inputs.upgrade import Upgrade

    return [Upgrade]


@hookimpl
def register_writers() -> list[type[Writer]]:
    from moves_etl_movesdb.inputs.writers import CountyDatabaseWriter, CountyWorkbookWriter

    return [CountyDatabaseWriter, CountyWorkbookWriter]


@hookimpl
def register_shapes() -> list[Shape]:
    import attrs

    from moves_etl_movesdb.describing import DESCRIPTION
    from moves_etl_movesdb.inputs.difference import compare_inputs
    from moves_etl_movesdb.inputs.shape import COUNTY_INPUTS
    from moves_etl_movesdb.shape import MOVES_OUTPUT

    return [MOVES_OUTPUT, attrs.evolve(COUNTY_INPUTS, compare=compare_inputs), DESCRIPTION]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl_movesdb.checks import CHECKS
    from moves_etl_movesdb.defects import version_defect
    from moves_etl_movesdb.rates.checks import CHECKS as RATES

    return [*CHECKS, version_defect, *RATES]


@hookimpl
def register_templates() -> list[type[Template]]:
    from moves_etl_movesdb.rates.template import ActivityTemplate
    from moves_etl_movesdb.templates import Demo, Pipeline

    return [Pipeline, Demo, ActivityTemplate]


@hookimpl
def register_references() -> list[type[Reference]]:
    from moves_etl_movesdb.catalog import Catalog, Catalogue

    return [Catalog, Catalogue]
