"""The forms in which people keep a MOVES database. Each is a module that has the functions of `Form`.

To read a source, whatever its form:

    form = form_of(source)
    for database in form.databases(source):
        with form.open_tables(database) as tables:
            ...

A new form is a module here, an entry in `FORMS`, and a module in `moves_etl_movesdb.sources` that finds its output.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.forms import dump, exports, myisam, server
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table


class Form(Protocol):
    """What a form's module must have. mypy holds each of the `FORMS` to it."""

    def holds(self, source: Source) -> bool:
        """Whether the source is in this form, given that it is in none of the `FORMS` before it."""

    def databases(self, source: Source) -> list[Source]:
        """One source for each database in it. The functions below take one of those."""

    def open_tables(self, source: Source) -> AbstractContextManager[Sequence[Table]]:
        """All the tables of a database."""

    def open_database(self, source: Source) -> AbstractContextManager[Database]:
        """The tables of an output database by their roles, with its RunSpecs."""

    def fingerprint_of(self, source: Source, every_table: bool) -> str | None:
        """Text that changes whenever `open_database` may give something else, or with `every_table`, `open_tables`.

        None where that cannot be told.
        """


FORMS: tuple[Form, ...] = (server, myisam, dump, exports)


def form_of(source: Source) -> Form:
    return next(form for form in FORMS if form.holds(source))
