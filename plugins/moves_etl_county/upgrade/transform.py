"""The transform `upgrade`: settles from which MOVES to which, converts the tables, and names those left to supply."""

from __future__ import annotations

from typing import ClassVar, Literal

import attrs

from moves_etl import Context, Dataset, InputError, Transform, option
from moves_etl.domain.wording import some
from moves_etl_county.database.audit_log import log_version
from moves_etl_county.database.contents import (
    DatabaseRow,
    Tables,
    build_dataset,
    join_databases,
    mark_edited,
    split_dataset,
)
from moves_etl_county.database.shape import SHAPE
from moves_etl_county.database.versions import AGE_TABLE, OLDEST_AGE, MovesVersion, infer_versions
from moves_etl_county.reading.defaults import DefaultDatabase
from moves_etl_county.reading.reader import CountyReader
from moves_etl_county.upgrade.converter import FUEL_TABLES, TABLES_BY_AGE, Change, convert_table, replace_long_haul_ages


@attrs.frozen(kw_only=True)
class Upgrade(Transform):
    """Takes county inputs to MOVES5 or MOVES6 as EPA's converters do, and names the tables that are left to supply."""

    name = "upgrade"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)
    made_for: Literal[4, 5, 6] | None = option(None, "The MOVES that the inputs were made for, if they do not show it.")

    def apply(self, data: Dataset, context: Context) -> Dataset:
        databases = list(split_dataset(data))
        # A table of MOVES5's defaults does not make the user's own tables MOVES5's.
        versions = infer_versions(data, skip_derived=True)
        upgraded = [self._upgrade(tables, row, versions[row["database"]], context) for tables, row in databases]
        return join_databases(data, upgraded)

    def _upgrade(self, tables: Tables, database: DatabaseRow, version: MovesVersion, context: Context) -> Dataset:
        label = database["database"]
        # Nothing is upgraded to MOVES4, so a stated 4 is the version that the inputs were made for.
        target = 6 if version.stated == 6 else 5
        origin = attrs.evolve(version, stated=self.made_for or (4 if version.stated == 4 else None))
        _refuse_contradiction(label, origin, version.stated)
        source = origin.number if origin.is_sure else _settle_unclear(label, tables, origin, version.stated)
        if source is None:
            context.notice(f"{label} has no table that differs between MOVES4 and MOVES5, and is left as it is.")
            return build_dataset(tables, database)
        if source >= target:
            known = f"MOVES{source}'s already" if origin.proven or version.stated else "MOVES5's already, or MOVES6's"
            reason = origin if origin.is_sure else version
            evidence = f"upgrade.made_for is {source}" if self.made_for else reason.explain()
            context.notice(f"{label} is {known}, and is not upgraded: {evidence}.")
            return build_dataset(tables, database)
        if source == 5 and not origin.proven:
            context.notice(f"{label} is upgraded as MOVES5's. If it is MOVES6's already, set upgrade.made_for=6.")
        return _convert_database(tables, database, attrs.evolve(origin, stated=source), target, context)


def _refuse_contradiction(label: str, origin: MovesVersion, asked_version: int | None) -> None:
    if origin.is_contradicted:
        raise InputError(
            f"{label} is said to be MOVES{origin.stated}'s, but is not: {origin.first_sign(origin.by_tables)}. "
            "Correct --moves-version or upgrade.made_for, or leave it out."
        )
    if origin.number == 6 and asked_version in (4, 5):
        raise InputError(f"{label} is MOVES6's, and cannot be taken back to MOVES5. Correct --moves-version.")


def _settle_unclear(label: str, tables: Tables, origin: MovesVersion, asked_version: int | None) -> int | None:
    """The version to convert from, of inputs that may be MOVES4's. None where no table needs converting."""
    if asked_version == 5:
        return 5
    only_for_moves4 = _plan_changes(tables, attrs.evolve(origin, stated=4), 5)
    if asked_version == 6:
        only_for_moves4 = {
            name: change for name, change in only_for_moves4.items() if not convert_table(name, tables[name], 5, 6)
        }
    if not only_for_moves4:
        return 5 if asked_version == 6 else None
    remedy = "Pass --moves-version 4 to upgrade it, or 5 to leave it as it is."
    if asked_version == 6:
        remedy = "Pass --set upgrade.made_for=4, or 5."
    raise InputError(
        f"{label} does not show whether it is MOVES4's or MOVES5's: {origin.explain()}. Upgrading from MOVES4 would "
        f"empty or change {some(only_for_moves4)}. {remedy}"
    )


def _select_own_tables(tables: Tables) -> Tables:
    return {name: table for name, table in sorted(tables.items()) if table.rows.height and not table.is_derived}


def _plan_changes(tables: Tables, origin: MovesVersion, target: int) -> dict[str, Change]:
    """In a mixed database, a table that shows MOVES5 is converted from that."""
    changes = {
        name: convert_table(name, table, 5 if name in origin.signs[5] else origin.number, target)
        for name, table in _select_own_tables(tables).items()
    }
    return {name: change for name, change in changes.items() if change}


def _convert_database(
    tables: Tables, database: DatabaseRow, origin: MovesVersion, target: int, context: Context
) -> Dataset:
    label, own_tables = database["database"], _select_own_tables(tables)
    defaults = context.options(CountyReader).default_database
    if defaults:
        defaults.refuse_other_version(target, context)
    if target == 5:
        for name, sign in origin.signs[5].items():
            context.notice(f"{tables[name].label} is MOVES5's already, and is kept: {sign}.")
    changes, new_tables = _plan_changes(tables, origin, target), dict(tables)
    for name, change in changes.items():
        new_tables[name] = attrs.evolve(tables[name], rows=change.rows)
        context.notice(f"{tables[name].label}: {change.words}.")
    if AGE_TABLE in changes or (target == 6 and AGE_TABLE in own_tables):
        new_tables[AGE_TABLE] = replace_long_haul_ages(new_tables[AGE_TABLE], defaults, target, context)
    if defaults:
        new_tables = dict(_fill_again(new_tables, defaults, database, context))
    emptied = [name for name in changes if new_tables[name].rows.is_empty()]
    _note_emptied_tables(label, emptied, target, defaults is not None, context)
    if origin.number == 4 and "imcoverage" in own_tables and "imcoverage" not in origin.signs[5]:
        context.notice(f"{label}: if imcoverage came from MOVES4's defaults, replace it with MOVES{target}'s.")
    logged_tables = log_version(new_tables, target, label, context.now)
    return build_dataset(logged_tables, mark_edited(database) | {"moves_version": target})


def _fill_again(tables: Tables, defaults: DefaultDatabase, database: DatabaseRow, context: Context) -> Tables:
    """Default formulations that the reader chose for the old fuel supply are chosen again for the new one."""
    kept = {name: table for name, table in tables.items() if name != "fuelformulation" or not table.is_derived}
    return defaults.fill_tables(kept, database, context)


def _note_emptied_tables(label: str, emptied: list[str], target: int, has_defaults: bool, context: Context) -> None:
    moves = f"MOVES{target}"
    if fuels := ", ".join(name for name in emptied if name in FUEL_TABLES):
        remedy = "Name them in county.default_tables" if has_defaults else "Pass --set county.defaults=SOURCE"
        context.notice(f"{label}: only {moves}'s defaults or you can supply {fuels}. {remedy}, or fill them in.")
    if by_age := ", ".join(name for name in emptied if name in TABLES_BY_AGE):
        oldest = OLDEST_AGE[target]
        context.notice(f"{label}: only you can supply {by_age}, for ages to {oldest}. Else {moves} uses its own.")
    if others := ", ".join(name for name in emptied if name not in (*FUEL_TABLES, *TABLES_BY_AGE)):
        context.notice(f"{label}: only you can supply {others}, if yours hold for {moves}. Else it uses its own.")
