"""Makes an inventory of MOVES output, reshapes inventories, and checks that the runs add up to the periods."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Reference, Shape, Transform

MASKS = {"moves-output": ["hour"]}
REUSABLE = {"moves-output": ["time_step"]}


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_inventory.activity import Activity
    from moves_etl_inventory.adjust import Adjust
    from moves_etl_inventory.constants import Constants
    from moves_etl_inventory.crosswalk import Crosswalk
    from moves_etl_inventory.filter import Filter
    from moves_etl_inventory.periods import Periods
    from moves_etl_inventory.pollutants import Pollutants
    from moves_etl_inventory.scc import Scc
    from moves_etl_inventory.totals import Totals
    from moves_etl_inventory.units import Units

    return [Periods, Pollutants, Units, Scc, Activity, Filter, Crosswalk, Adjust, Constants, Totals]


@hookimpl
def register_shapes() -> list[Shape]:
    from moves_etl_inventory.shape import MOVES_TOTALS

    return [MOVES_TOTALS]


@hookimpl
def register_references() -> list[type[Reference]]:
    from moves_etl_inventory.species import Species

    return [Species]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl import Check
    from moves_etl_inventory import adjust, changes, duplicates, expect, partial, subtotals, totals, unknown_codes
    from moves_etl_inventory.runs import content_checks, plausibility, split_checks, time_checks
    from moves_etl_inventory.wholeness import inventories
    from moves_etl_inventory.wholeness.checks import CHECKS as WHOLENESS

    def checks_in(*modules: object) -> list[Check]:
        return [item for module in modules for item in vars(module).values() if isinstance(item, Check)]

    of_runs = [*checks_in(time_checks, split_checks), *WHOLENESS, *checks_in(content_checks, plausibility)]
    return of_runs + checks_in(
        duplicates, subtotals, inventories, partial, unknown_codes, adjust, totals, expect, changes
    )
