"""Finds the output databases in the sources that a user names. Each form of database has an `OutputFinder` here."""

from collections.abc import Sequence
from typing import Protocol

from moves_etl import Context, Source
from moves_etl.tables.moves import forms
from moves_etl_movesdb.sources import dump, exports, myisam, server


class OutputFinder(Protocol):
    """What each module of a form must have."""

    def claims(self, source: Source) -> bool:
        """Whether a source in this form holds MOVES output."""

    def arrange(self, sources: Sequence[Source], context: Context) -> list[Source]:
        """One source for each output database in them, which the form's `open_database` can open."""


_FINDERS: dict[forms.Form, OutputFinder] = {
    forms.server: server,
    forms.myisam: myisam,
    forms.dump: dump,
    forms.exports: exports,
}


def holds_output(source: Source) -> bool:
    return _FINDERS[forms.form_of(source)].claims(source)


def find_outputs(sources: Sequence[Source], context: Context) -> list[Source]:
    """The sources of one form are arranged together, since several files may make one database."""
    sources_by_form: dict[forms.Form, list[Source]] = {form: [] for form in forms.FORMS}
    for source in sources:
        sources_by_form[forms.form_of(source)].append(source)
    outputs = []
    for form, form_sources in sources_by_form.items():
        if form_sources:
            outputs += _FINDERS[form].arrange(form_sources, context)
    return outputs
