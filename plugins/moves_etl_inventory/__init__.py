"""Filters, crosswalks, adjusts and sums inventories, and checks them whatever they were read from."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Transform

MASKS = {"moves-output": ["hour"]}


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_inventory.adjust import Adjust
    from moves_etl_inventory.constants import Constants
    from moves_etl_inventory.crosswalk import Crosswalk
    from moves_etl_inventory.filter import Filter
    from moves_etl_inventory.totals import Totals

    return [Filter, Crosswalk, Adjust, Constants, Totals]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl import Check
    from moves_etl_inventory import (
        adjust,
        changes,
        duplicates,
        expect,
        holes,
        partial,
        subtotals,
        totals,
        unknown_codes,
    )

    modules = duplicates, subtotals, holes, partial, unknown_codes, adjust, totals, expect, changes

    return [item for module in modules for item in vars(module).values() if isinstance(item, Check)]
