"""Rules for a database as a whole: its name, and which tables it fills."""

import re
from collections.abc import Iterator
from datetime import date

from moves_etl_county.batch import DATABASE, STORED, Batch, Breach
from moves_etl_county.facts import Fact, facts

_MAY_BE_ABSENT = {"databases", "countyyear", "emissionratebyage", "hotellinghours"}
_FUELS = ("avft", "fuelusagefraction")


def filled(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """`terms` are tables that make this one needless."""
    excused = batch.filled(fact.table).union(*map(batch.filled, fact.names))
    for database in batch.databases:
        if database not in excused:
            state = "empty" if (database, fact.table) in batch.layout else "missing"
            other = ", or pass --set county.defaults=SOURCE to take MOVES's default" * (fact.table in _FUELS)
            yield Breach(database, f"the table is {state}.", remedy=f"Fill {fact.table}{other}.")


def needs(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """`terms` are tables that must have rows where this one has."""
    for table in fact.names:
        for database in sorted(batch.filled(fact.table) - batch.filled(table)):
            yield Breach(database, f"it has rows, and so needs {table}, which has none.", remedy=f"Fill {table}.")


def filled_or_flagged(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """The County Data Manager notes in the audit log that a county has no I/M program."""
    flags = "importerName = 'I/M Programs Flag' AND briefDescription = 'No data needed'"
    flagged = set(batch.rows("auditlog", flags)[DATABASE]) if batch.has("auditlog") else set()
    remedy = f"Fill {fact.table}, or check No I/M Program in MOVES's County Data Manager."
    return (breach._replace(remedy=remedy) for breach in filled(fact, batch) if breach.database not in flagged)


def hollow(fact: Fact, batch: Batch) -> Iterator[Breach]:
    for database in batch.databases:
        if (database, fact.table) in batch.layout and database not in batch.filled(fact.table):
            yield Breach(database, "the table is there, but empty.")


def unexpected(fact: Fact, batch: Batch) -> Iterator[Breach]:
    why = "MOVES no longer takes it as input" if fact.rule == "retired" else "EPA does not expect it and may not use it"
    for database in sorted(batch.filled(fact.table)):
        yield Breach(database, f"the table has rows, but {why}.")


def one_of(fact: Fact, batch: Batch) -> Iterator[Breach]:
    for database in batch.databases:
        used = [table for table in fact.names if database in batch.filled(table)]
        if len(used) > 1:
            yield Breach(database, f"{' and '.join(used)} each have rows, and only one may.", len(used), table="")
        elif not used and fact.rule == "one-of":
            text = f"{', '.join(fact.names)} are all empty, and one must have rows."
            yield Breach(database, text, 0, table="", level="warning" if fact.building else None)


def name(fact: Fact, batch: Batch) -> Iterator[Breach]:
    for database, about in batch.databases.items():
        if about["name"] and not _is_conventional(about["name"]):
            yield Breach(database, "the name is not of the form cCCCCCyYYYY_YYYYMMDD.", about["name"], table="")


def _is_conventional(name: str) -> bool:
    match = re.fullmatch(r"c\d{5}y\d{4}_(?:nr_)?(\d{8})", name)
    try:
        return bool(match and date.fromisoformat(match[1]))
    except ValueError:
        return False


def moves4(fact: Fact, batch: Batch) -> Iterator[Breach]:
    for database, sign in batch.moves4_signs.items():
        if not batch.databases[database]["moves_version"]:
            text = f"its {sign}, so it is checked as MOVES4's. MOVES5 and its QA tool will reject it."
            yield Breach(database, text, table="")


def absent(batch: Batch, database: str) -> list[str]:
    """EPA's tool wants even the onroad tables that are not used."""
    wanted = {"auditlog"} | {f.table for f in facts() if not f.table.startswith("nr")} - _MAY_BE_ABSENT
    is_onroad = batch.databases[database]["model"] == "onroad"
    return sorted(table for table in wanted if is_onroad and (database, table) not in batch.layout)


def present(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """A table that must have rows has its own finding. Building a database makes the others."""
    required = {f.table for f in facts() if f.rule == "filled" and f.level == "critical"}
    for database in (database for database, about in batch.databases.items() if about["form"] in STORED):
        if tables := [table for table in absent(batch, database) if table not in required]:
            yield Breach(database, f"these tables do not exist: {', '.join(tables)}.", table="")
