"""Checks and profiles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import attrs

from moves_etl.domain.plugin_dimensions import list_needs

if TYPE_CHECKING:  # `moves-etl --help` starts without Polars
    import polars as pl

    from moves_etl.domain.options import Options
    from moves_etl.model.dataset import Dataset

    Find = Callable[[Dataset, Any], pl.DataFrame]  # of a batch and the Context, which lies a layer above

Level = Literal["critical", "warning"]
Setting = Literal["critical", "warning", "off"]


class NotChecked(Exception):
    """Raised by a check that lacks a reference table. The message says how to supply it."""


class NotApplicable(Exception):
    """Raised by a check that has no bearing on this data."""


@attrs.frozen(kw_only=True, eq=False)
class Check:
    """A rule, and a function that returns the rows that break it.

    `message` is formatted with each row's columns, unless the row has a `message` column. A row may also set its own
    `remedy`, lower its `level` to `warning`, and say how many findings it `stands_for`. `table` is what the check
    examines and `field` the column that holds the offending value. A check that `gathers` sees all counties at once,
    each batch first cut down by `shrink`. Without `blocks`, a critical finding gives exit 1 and all is still written.
    A check of no profile sees its shape after the transforms and, with `as_read`, before any that may add rows up.
    `needs` names detail, such as `source_type`. Such a check sees the data just before its detail is summed away.
    With `unsummed`, a check of no profile sees a flat table's rows as they are, with whatever detail they have.
    Reads with transforms of their own are checked apart. A check that is `across_reads` gathers them all: `shrink` sees
    each read's own options, and `find` the job's.
    """

    id: str
    name: str
    find: Find
    level: Level = attrs.field(default="critical", validator=attrs.validators.in_(("critical", "warning")))
    message: str = ""
    remedy: str = ""
    description: str = ""
    shape: str = "inventory"
    table: str = "emissions"
    field: str | None = None
    profiles: tuple[str, ...] = ()
    gathers: bool = False
    shrink: Callable[[Dataset, Any], Dataset] | None = None
    options: type[Options] | None = None
    blocks: bool = True
    as_read: bool = False
    unsummed: bool = False
    across_reads: bool = False
    needs: tuple[str, ...] = attrs.field(default=(), converter=list_needs)


def check(
    id: str,
    name: str,
    *,
    level: Level = "critical",
    message: str = "",
    remedy: str = "",
    shape: str = "inventory",
    table: str = "emissions",
    field: str | None = None,
    profiles: Iterable[str] = (),
    gathers: bool = False,
    shrink: Callable[[Dataset, Any], Dataset] | None = None,
    options: type[Options] | None = None,
    blocks: bool = True,
    as_read: bool = False,
    unsummed: bool = False,
    across_reads: bool = False,
    needs: Iterable[str] = (),
) -> Callable[[Find], Check]:
    """Make a Check of a function. The function's docstring explains the check to users."""

    def define(find: Find) -> Check:
        return Check(
            id=id,
            name=name,
            find=find,
            level=level,
            message=message,
            remedy=remedy,
            description=" ".join((find.__doc__ or "").split()),
            shape=shape,
            table=table,
            field=field,
            profiles=tuple(profiles),
            gathers=gathers or across_reads or shrink is not None,
            shrink=shrink,
            options=options,
            blocks=blocks,
            as_read=as_read,
            unsummed=unsummed,
            across_reads=across_reads,
            needs=needs,
        )

    return define


@attrs.frozen(kw_only=True, eq=False)
class Profile:
    """A set of checks: those that name it or the profile that it `extends`, and those in `levels`."""

    name: str
    description: str = ""
    shape: str = "inventory"
    extends: str | None = None
    levels: Mapping[str, Setting] = attrs.field(factory=dict)


def resolve_levels(
    profile: Profile, profiles: Mapping[str, Profile], checks: Mapping[str, Check]
) -> dict[str, Setting]:
    """The level of each check in a profile."""
    levels = resolve_levels(profiles[profile.extends or ""], profiles, checks) if profile.extends in profiles else {}
    levels.update({item.id: item.level for item in checks.values() if profile.name in item.profiles})
    return levels | dict(profile.levels)
