"""Finds the output databases on a server, or in a SQLite file."""

from collections.abc import Sequence
from contextlib import suppress

from moves_etl import Context, InputError, Source
from moves_etl.tables.moves.forms import server


def claims(source: Source) -> bool:
    if server.parse_pattern(source):
        return True
    with server.open_database(source) as database:
        return bool(database.tables)


def arrange(sources: Sequence[Source], context: Context) -> list[Source]:
    outputs = []
    for source in sources:
        databases = server.databases(source)
        if server.parse_pattern(source):
            _refuse_other_databases(databases)
        outputs += databases
    return outputs


def _refuse_other_databases(matches: Sequence[Source]) -> None:
    """This is said before the first database is summed, which may take minutes."""
    labels = [database.label for database in matches if _lacks_emissions(database)]
    if labels:
        more = f", nor have {len(labels) - 1} more that match" if len(labels) > 1 else ""
        raise InputError(f"{labels[0]} has no movesoutput table{more}. Narrow the pattern to output databases.")


def _lacks_emissions(source: Source) -> bool:
    with suppress(InputError), server.open_database(source) as database:
        return "emissions" not in database.tables
    return False  # reading it will name the error, beside those of any other database
