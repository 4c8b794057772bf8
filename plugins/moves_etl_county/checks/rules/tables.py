"""Rules for a database as a whole: its name, its version, and which tables it fills."""

from collections.abc import Iterator

from moves_etl_county.checks.batch import Batch
from moves_etl_county.checks.facts import Fact, facts
from moves_etl_county.checks.faults import Fault, set_remedy
from moves_etl_county.database.names import is_epa_name
from moves_etl_county.database.shape import DATABASE
from moves_etl_county.database.tables import is_nonroad_table

_MAY_BE_ABSENT = {"databases", "countyyear", "emissionratebyage", "hotellinghours"}
_FILLED_BY_DEFAULTS = ("avft", "fuelusagefraction")
_NO_IM_PROGRAM = "importerName = 'I/M Programs Flag' AND briefDescription = 'No data needed'"


def find_unfilled_table(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """`terms` are tables that make this one needless."""
    remedy = f"Fill {fact.table}."
    if fact.table in _FILLED_BY_DEFAULTS:
        remedy = f"Fill {fact.table}, or pass --set county.defaults=SOURCE to take MOVES's default."
    for database in batch.databases:
        if not any(database in batch.databases_with_rows(table) for table in (fact.table, *fact.names)):
            state = "empty" if (database, fact.table) in batch.layout else "missing"
            yield Fault(database, f"the table is {state}.", remedy=remedy)


def find_unfilled_and_unflagged(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """The County Data Manager notes in the audit log that a county has no I/M program."""
    flagged = set(batch.rows("auditlog", _NO_IM_PROGRAM)[DATABASE]) if batch.has_rows("auditlog") else set()
    faults = (fault for fault in find_unfilled_table(fact, batch) if fault.database not in flagged)
    return set_remedy(faults, f"Fill {fact.table}, or check No I/M Program in MOVES's County Data Manager.")


def find_missing_companions(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """`terms` are tables that must have rows where this one has."""
    for table in fact.names:
        for database in sorted(batch.databases_with_rows(fact.table) - batch.databases_with_rows(table)):
            yield Fault(database, f"it has rows, and so needs {table}, which has none.", remedy=f"Fill {table}.")


def find_empty_table(fact: Fact, batch: Batch) -> Iterator[Fault]:
    for database in batch.databases:
        if (database, fact.table) in batch.layout and database not in batch.databases_with_rows(fact.table):
            yield Fault(database, "the table is there, but empty.")


def find_unexpected_rows(fact: Fact, batch: Batch) -> Iterator[Fault]:
    reason = "EPA does not expect it and may not use it"
    if fact.rule == "retired":
        reason = "MOVES no longer takes it as input"
    for database in sorted(batch.databases_with_rows(fact.table)):
        yield Fault(database, f"the table has rows, but {reason}.")


def find_wrong_number_filled(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """At most one of the tables in `terms` may have rows. Under the rule one-of, one must."""
    for database in batch.databases:
        filled = [table for table in fact.names if database in batch.databases_with_rows(table)]
        if len(filled) > 1:
            text = f"{' and '.join(filled)} each have rows, and only one may."
            yield Fault(database, text, value=len(filled), table="")
        elif not filled and fact.rule == "one-of":
            text = f"{', '.join(fact.names)} are all empty, and one must have rows."
            yield Fault(database, text, value=0, table="", level="warning" if fact.is_building else None)


def find_wrong_names(fact: Fact, batch: Batch) -> Iterator[Fault]:
    for database, row in batch.databases.items():
        if row["name"] and not is_epa_name(row["name"]):
            yield Fault(database, "the name is not of the form cCCCCCyYYYY_YYYYMMDD.", value=row["name"], table="")


def find_unstated_moves4(fact: Fact, batch: Batch) -> Iterator[Fault]:
    for database, version in batch.versions.items():
        if version.number == 4 and not version.stated:
            evidence = version.first_sign(4) if version.signs[4] else version.explain()
            text = f"{evidence}, so it is checked as MOVES4's. MOVES5 and its QA tool will reject it."
            yield Fault(database, text, table="")


def find_other_versions(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """What the layout cannot show: an audit log, or defaults that were filled in, of another MOVES."""
    for database, version in batch.versions.items():
        if version.stated and version.by_log not in (None, version.stated):
            text = f"its audit log names MOVES{version.by_log}, but --moves-version is {version.stated}."
            yield Fault(database, text, table="")
        of_defaults = batch.databases[database].get("defaults_version")
        possible_versions = [version.proven] if version.proven else [5, 6] if version.is_sure else [4, 5, 6]
        if of_defaults and of_defaults not in possible_versions:
            yield Fault(database, f"it was given MOVES{of_defaults}'s defaults, but {version.explain()}.", table="")


def list_absent_tables(batch: Batch, database: str) -> list[str]:
    """EPA's tool wants even the onroad tables that are not used."""
    if batch.databases[database]["model"] != "onroad":
        return []
    wanted = {"auditlog", *(fact.table for fact in facts() if not is_nonroad_table(fact.table))} - _MAY_BE_ABSENT
    return sorted(table for table in wanted if (database, table) not in batch.layout)


def find_absent_tables(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """A table that must have rows has its own finding. Building a database makes the others."""
    must_have_rows = {other.table for other in facts() if other.rule == "filled" and other.level == "critical"}
    for database in filter(batch.is_stored, batch.databases):
        if tables := [table for table in list_absent_tables(batch, database) if table not in must_have_rows]:
            yield Fault(database, f"these tables do not exist: {', '.join(tables)}.", table="")
