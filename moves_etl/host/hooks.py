"""The hooks. Each one only registers things; the pipeline decides their order."""
# mypy: disable-error-code="empty-body"

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    import click

    from moves_etl.domain.plugin_dimensions import Dimension
    from moves_etl.domain.plugin_measures import Measure
    from moves_etl.host.plugins import Listener, Reader, Reference, Reporter, Template, Transform, Writer
    from moves_etl.model.check import Check, Profile
    from moves_etl.model.shapes import Shape

GROUP = "moves_etl"
API_VERSION = 1
hookimpl = pluggy.HookimplMarker(GROUP)
_hookspec = pluggy.HookspecMarker(GROUP)


@_hookspec
def register_readers() -> Iterable[type[Reader]]:
    """Classes that turn a source into datasets."""


@_hookspec
def register_transforms() -> Iterable[type[Transform]]:
    """Classes that turn one dataset into another."""


@_hookspec
def register_checks() -> Iterable[Check]:
    """Checks. One that names no profile runs on every dataset of its shape."""


@_hookspec
def register_profiles() -> Iterable[Profile]:
    """Named sets of checks, which a writer or a user can demand."""


@_hookspec
def register_writers() -> Iterable[type[Writer]]:
    """Classes that write checked datasets."""


@_hookspec
def register_reporters() -> Iterable[type[Reporter]]:
    """Classes that write the report in some form."""


@_hookspec
def register_shapes() -> Iterable[Shape]:
    """Kinds of dataset, each with its route to an inventory."""


@_hookspec
def register_dimensions() -> Iterable[Dimension]:
    """Further columns that break emissions out, such as a grid cell."""


@_hookspec
def register_measures() -> Iterable[Measure]:
    """Further measures for `summary`."""


@_hookspec
def register_references() -> Iterable[type[Reference]]:
    """Classes that serve reference tables to other plugins."""


@_hookspec
def register_templates() -> Iterable[type[Template]]:
    """Classes that write the files of `moves-etl init`."""


@_hookspec
def register_listeners() -> Iterable[type[Listener]]:
    """Classes that learn how each job ended."""


@_hookspec
def register_commands() -> Iterable[click.Command]:
    """Further commands of the command line."""
