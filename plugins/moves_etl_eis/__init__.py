"""EPA's Emissions Inventory System (EIS): its code lists, its checks and its submission file.

`writer` makes a submission, with the XML of `cers`. `checks` has EPA's checks and ours, `codes` the code lists,
`bridge` the staging workbook and flat tables, and `resubmission` the comparison with what was sent before.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    import click

    from moves_etl import Check, Profile, Reader, Reference, Template, Transform, Writer


@hookimpl
def register_references() -> Iterable[type[Reference]]:
    from moves_etl_eis.codes.reference import Codes

    return [Codes]


@hookimpl
def register_checks() -> Iterable[Check]:
    from moves_etl_eis.checks import collect_checks
    from moves_etl_eis.resubmission.checks import CHECKS

    return [*collect_checks(), *CHECKS]


@hookimpl
def register_profiles() -> Iterable[Profile]:
    from moves_etl_eis.profiles import PROFILES

    return PROFILES


@hookimpl
def register_writers() -> Iterable[type[Writer]]:
    from moves_etl_eis.bridge.writer import BridgeWriter
    from moves_etl_eis.writer import EisWriter, NonpointWriter

    return [EisWriter, NonpointWriter, BridgeWriter]


@hookimpl
def register_readers() -> Iterable[type[Reader]]:
    from moves_etl_eis.bridge.reader import BridgeReader
    from moves_etl_eis.cers.reading.reader import CersReader

    return [CersReader, BridgeReader]


@hookimpl
def register_transforms() -> Iterable[type[Transform]]:
    from moves_etl_eis.bridge.attach import Attach
    from moves_etl_eis.successors import Successors

    return [Attach, Successors]


@hookimpl
def register_templates() -> Iterable[type[Template]]:
    from moves_etl_eis.bridge.template import EmptyWorkbook

    return [EmptyWorkbook]


@hookimpl
def register_commands() -> Iterable[click.Command]:
    from moves_etl_eis.codes.command import command

    return [command]
