"""The general rules, by the names that facts.csv gives them. A rule takes a fact and a batch, and yields faults.

Only those in `columns` find a blank, an unreadable cell or NaN: the others pass over them.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

import polars as pl

from moves_etl import Dataset, NotApplicable
from moves_etl.tables.batches import per_batch
from moves_etl_county.checks.batch import Batch
from moves_etl_county.checks.facts import Fact
from moves_etl_county.checks.faults import Fault, show_value
from moves_etl_county.checks.rules import activity, columns, combinations, fractions, selections, tables, values

Rule = Callable[[Fact, Batch], Iterable[Fault]]
# These apply only where the fact's table has rows.
_RULES_OF_ROWS: dict[str, Rule] = {
    "known": values.find_unknown_ids,
    "listed": values.find_unlisted_ids,
    "local": values.find_without_own_id,
    "unused": values.find_unused_values,
    "unchecked": values.report_not_checked,
    "range": values.find_out_of_range,
    "given-range": values.find_out_of_range,
    "fuels": values.find_impossible_fuels,
    "holds": values.find_broken_condition,
    "single": values.find_several_values,
    "named": values.find_mismatch_with_name,
    **dict.fromkeys(fractions.WRONG_SUMS, fractions.find_wrong_sums),
    "flat": fractions.find_flat_profiles,
    "alike": fractions.find_equal_profiles,
    "swapped": fractions.find_swapped_days,
    "complete": combinations.find_missing_rows,
    "paired": combinations.find_unpaired_rows,
    "spans": combinations.find_gaps_and_overlaps,
    "covers": combinations.find_uncovered_years,
    "each": selections.find_missing_ids,
    "each-selected": selections.find_missing_ids,
    "shared-to-each": selections.find_ids_without_share,
    "off-network": selections.find_missing_off_network,
    "needs": tables.find_missing_companions,
    "driven-daily": activity.find_days_without_miles,
    "driven": activity.find_miles_or_vehicles_alone,
    "mileage": activity.find_implausible_mileage,
    "fleet-mileage": activity.find_impossible_fleet_mileage,
    "overwritten": tables.find_unexpected_rows,
    "retired": tables.find_unexpected_rows,
}
_RULES_OF_DATABASES: dict[str, Rule] = {
    "filled": tables.find_unfilled_table,
    "hollow": tables.find_empty_table,
    "filled-or-flagged": tables.find_unfilled_and_unflagged,
    "one-of": tables.find_wrong_number_filled,
    "at-most-one": tables.find_wrong_number_filled,
    "name": tables.find_wrong_names,
    "tables": tables.find_absent_tables,
    "layout": columns.find_wrong_layouts,
    "moves4": tables.find_unstated_moves4,
    "version": tables.find_other_versions,
    "columns": columns.find_column_faults,
    "has": columns.find_missing_columns,
    "declares": columns.find_undeclared_columns,
    "other-columns": columns.find_faults_in_other_tables,
}
_RULES = _RULES_OF_ROWS | _RULES_OF_DATABASES
_FINDING_SCHEMA = pl.Schema(
    dict.fromkeys(("message", "value", "county", "source", "level", "remedy"), pl.String())
    | {"line": pl.Int64(), "stands_for": pl.Int64()}
)
_NO_FINDINGS = pl.DataFrame()
_prepare_batch = per_batch(Batch)


def apply_facts(facts: Sequence[Fact], data: Dataset, only_models: Collection[str] = ()) -> pl.DataFrame:
    """The findings of one check, in all databases or only in those of some models."""
    batch = _prepare_batch(data)
    databases = {label for label, row in batch.databases.items() if not only_models or row["model"] in only_models}
    if only_models and not databases:
        raise NotApplicable
    findings = [
        _make_finding(fault, fact, batch)
        for fact in facts
        for fault in _find_faults(fact, batch)
        if fault.database in databases
    ]
    return pl.DataFrame(findings, schema=_FINDING_SCHEMA) if findings else _NO_FINDINGS


def _find_faults(fact: Fact, batch: Batch) -> Iterator[Fault]:
    if fact.rule in _RULES_OF_ROWS and not batch.has_rows(fact.table):
        return
    for fault in _RULES[fact.rule](fact, batch):
        if not fact.moves or batch.version(fault.database) in fact.versions:
            yield fault


def _make_finding(fault: Fault, fact: Fact, batch: Batch) -> dict[str, Any]:
    database = batch.databases[fault.database]
    table = fact.table if fault.table is None else fault.table
    _, _, short_label = fault.database.rpartition("/")
    subject = f"{short_label}, {table}" if table else short_label
    return {
        "message": f"{subject}: {fault.text}",
        "value": None if fault.value is None else show_value(fault.value),
        "county": database["county"],
        "source": fault.source or batch.layout.get((fault.database, table), database)["source"],
        "level": fault.level or fact.level,
        "remedy": fault.remedy,
        "line": fault.line,
        "stands_for": fault.stands_for,
    }
