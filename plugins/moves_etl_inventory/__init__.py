"""Filters, crosswalks, adjusts and sums inventories, and checks them whatever they were read from."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Transform

MASKS = {"moves-output": ["hour"]}


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_inventory.transforms.adjust import Adjust
    from moves_etl_inventory.transforms.constants import Constants
    from moves_etl_inventory.transforms.crosswalk import Crosswalk
    from moves_etl_inventory.transforms.filter import Filter
    from moves_etl_inventory.transforms.totals import Totals

    return [Filter, Crosswalk, Adjust, Constants, Totals]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl import Check
    from moves_etl_inventory.checks import (
        adjustments,
        changes,
        duplicates,
        expect,
        holes,
        partial,
        schemes,
        subtotals,
        unknown_codes,
    )

    modules = duplicates, schemes, subtotals, holes, partial, unknown_codes, adjustments, expect, changes
    return [value for module in modules for value in vars(module).values() if isinstance(value, Check)]
