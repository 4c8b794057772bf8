"""Finds the output databases in SQL dumps."""

from collections.abc import Sequence

from moves_etl import Context, InputError, Source
from moves_etl.domain.output_tables import QUANTITY, role_of
from moves_etl.tables.moves.forms import dump


def claims(source: Source) -> bool:
    if dump.has_exports_too(source):
        return True
    return any(role_of(table.types) for tables in dump.read_contents(source).values() for table in tables.values())


def arrange(sources: Sequence[Source], context: Context) -> list[Source]:
    return [output for source in sources for output in _find_outputs(source, context)]


def _find_outputs(source: Source, context: Context) -> list[Source]:
    if dump.has_exports_too(source):
        raise InputError(f"{source.label} holds both a dump and exported tables. Name the files to read.")
    contents = dump.read_contents(source)
    wanted_roles = ["emissions"] if context.uses_emissions else list(QUANTITY)
    outputs = []
    for database in dump.databases(source):
        tables = contents[database.part].values()
        if not any(role_of(table.types) in wanted_roles for table in tables):
            continue
        outputs.append(database)
        if not all(table.has_closing_lines for table in tables):
            context.notice(
                f"{source.label}: it has no closing lines, as with --compact, so a cut between two statements "
                "cannot show."
            )
    if not outputs:
        raise InputError(
            f"{source.label} has no movesoutput table. Dump the output database of a MOVES run; where each table "
            "has a file of its own, name their folder."
        )
    return outputs
