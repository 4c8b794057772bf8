"""County input databases (CDBs).

- `database`: what a CDB holds, and which MOVES it is for.
- `reading`: from stored tables, workbooks and CSV files.
- `checks`: the table of facts, and the rules that it names.
- `repair`, `upgrade` and `difference`: fixing one, taking it to a later MOVES, and comparing two.
- `writing`: as a database or a workbook. `template` is a blank workbook.
- `package`: the submission of CDBs to EIS.
- `runspecs`: RunSpecs for CDBs, and scripts that run them.
- `prepare`: making one from an agency's links, registrations and VMT.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    import click

    from moves_etl import Check, Profile, Reader, Shape, Template, Transform, Writer


@hookimpl
def register_readers() -> list[type[Reader]]:
    from moves_etl_county.reading.reader import CountyReader

    return [CountyReader]


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_county.prepare.transform import Prepare
    from moves_etl_county.repair.transform import Repair
    from moves_etl_county.upgrade import Upgrade

    return [Repair, Upgrade, Prepare]


@hookimpl
def register_writers() -> list[type[Writer]]:
    from moves_etl_county.package.writer import InputsWriter
    from moves_etl_county.runspecs.writer import RunSpecWriter
    from moves_etl_county.writing.database import CountyDatabaseWriter
    from moves_etl_county.writing.workbook import CountyWorkbookWriter

    return [InputsWriter, CountyDatabaseWriter, CountyWorkbookWriter, RunSpecWriter]


@hookimpl
def register_shapes() -> list[Shape]:
    import attrs

    from moves_etl_county.database.shape import COUNTY_INPUTS
    from moves_etl_county.difference import compare_inputs

    return [attrs.evolve(COUNTY_INPUTS, compare=compare_inputs)]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl_county.checks.catalog import build_checks
    from moves_etl_county.package.agency import PACKAGE_AGENCY
    from moves_etl_county.prepare.unsupplied import NOTHING_UNSUPPLIED

    return [*build_checks(), PACKAGE_AGENCY, NOTHING_UNSUPPLIED]


@hookimpl
def register_profiles() -> list[Profile]:
    from moves_etl_county.checks.catalog import build_profiles

    return build_profiles()


@hookimpl
def register_commands() -> list[click.Command]:
    from moves_etl_county.prepare.command import prepare

    return [prepare]


@hookimpl
def register_templates() -> list[type[Template]]:
    from moves_etl_county.template import CountyWorkbook

    return [CountyWorkbook]
