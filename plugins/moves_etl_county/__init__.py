"""County input databases (CDBs): reads, checks, repairs, upgrades, writes and packages them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Profile, Reader, Shape, Template, Transform, Writer


@hookimpl
def register_readers() -> list[type[Reader]]:
    from moves_etl_county.databases.reader import CountyReader

    return [CountyReader]


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_county.databases.upgrade import Upgrade
    from moves_etl_county.repair import Repair

    return [Repair, Upgrade]


@hookimpl
def register_writers() -> list[type[Writer]]:
    from moves_etl_county.databases.writers import CountyDatabaseWriter, CountyWorkbookWriter
    from moves_etl_county.package.writer import InputsWriter

    return [InputsWriter, CountyDatabaseWriter, CountyWorkbookWriter]


@hookimpl
def register_shapes() -> list[Shape]:
    import attrs

    from moves_etl_county.databases.difference import compare_inputs
    from moves_etl_county.databases.shape import COUNTY_INPUTS

    return [attrs.evolve(COUNTY_INPUTS, compare=compare_inputs)]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl_county.checks import catalog

    return list(catalog())


@hookimpl
def register_profiles() -> list[Profile]:
    from moves_etl_county.checks import profiles

    return list(profiles())


@hookimpl
def register_templates() -> list[type[Template]]:
    from moves_etl_county.template import CountyWorkbook

    return [CountyWorkbook]
