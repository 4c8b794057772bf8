"""Accounts for the columns that a table does not declare. Each is a remark, or it stops the job."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Iterator, Mapping

import polars as pl

from moves_etl.domain.fields import FIELDS, Field, fold
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import MAX_VALUE
from moves_etl.tables.column_names import REMARK
from moves_etl.tables.declared.declaration import DeclaredTable, required_names
from moves_etl.tables.declared.headings import find_headings, lacking_columns, spellings_of, split_unit
from moves_etl.tables.declared.subjects import is_note, objection, subject_of, words_of
from moves_etl.tables.job import JobContext
from moves_etl.tables.table import Table

_USUAL_POLLUTANTS = ("NOx", "VOC", "CO", "SO2", "NH3", "PM10", "PM2.5", "CO2", "CH4", "N2O", "Ammonia", "Lead")
_LOOK_ALIKES = str.maketrans("01", "ol")
_MISSPELLED, _GUESSED, _SUGGESTED = 0.85, 0.65, 0.72
_MOST_EXAMINED = 200  # distinct values of a block


def remark_fields(table: Table, used: Iterable[str]) -> dict[str, Field]:
    """The other columns as text. Each is renamed where that is needed to tell it from one with the same heading."""
    taken, fields, seen = set(map(fold, used)), dict[str, Field](), set[str]()
    headings = list(table.columns)
    for position, heading in enumerate(headings):
        if fold(heading) in taken:
            continue
        if fold(heading) in seen:
            headings[position] = heading = f"{heading or 'Unnamed'} {position + 1}"
        seen.add(fold(heading))
        fields[heading] = Field(f"remark {position + 1}", "text")
    table._rename_columns(headings)
    return fields


def refuse_unless_remarks(
    rows: pl.DataFrame,
    others: Mapping[str, Field],
    declared: DeclaredTable,
    label: str,
    context: JobContext | None,
    states: Collection[str] = (),
) -> None:
    """Stop at a column of these rows that is no remark. The user is told which ones were taken for remarks.

    `states` are the job's, where they are known: the names of their counties could narrow a rule.
    """
    absent = {
        spelling: column.name
        for column in declared.columns
        if column.name not in rows.columns and column.kind != "text"
        for spelling in spellings_of(column)
    }
    for heading, field in others.items():
        values = rows[field.name].drop_nulls()
        if is_note(heading) or values.is_empty() or not set(declared.remarks).isdisjoint(words_of(heading)):
            continue
        if len(heading) > MAX_VALUE:
            raise InputError(f"{label}: the heading {heading[:40]!r}... is longer than the limit of {MAX_VALUE}.")
        distinct = values.head(100 * _MOST_EXAMINED).unique(maintain_order=True).head(_MOST_EXAMINED)
        subject = subject_of(heading, distinct, declared, context, states)
        if reason := objection(heading, rows.filter(pl.col(field.name).is_not_null()), distinct, subject, declared):
            near = None if subject in ("scope", "term") else _nearest(heading, absent, declared)
            near = near or (subject if subject in absent.values() else None)
            raise _unknown(label, heading, reason, near, declared)
        if near := _misspelled(heading, absent):
            raise _unknown(label, heading, None, near, declared)
    if context and (taken := [repr(heading) for heading in others if heading and not is_note(heading)]):
        context.notice(f"{label}: taken for remarks: {some(taken)}.")


def _unknown(label: str, heading: str, reason: str | None, near: str | None, declared: DeclaredTable) -> InputError:
    because = f" It {reason}, and would be left out." if reason else ""
    if not heading:
        return InputError(f"{label}: a column has no heading.{because} Give it one, such as comment, or delete it.")
    names = [column.name for column in declared.columns]
    hint = f"Did you mean {near!r}?" if near else f"A table of {declared.name} has {some(names, 12)}."
    return InputError(
        f"{label}: the column {heading!r} is unknown. {hint}{because} Rename it. If it is only a remark, call it "
        f'comment, or pass --columns "{heading}={REMARK}".'
    )


def _misspelled(heading: str, absent: Mapping[str, str]) -> str | None:
    word = fold(heading)
    close = difflib.get_close_matches(word, absent, 1, _MISSPELLED)
    close += [spelling for spelling in absent if len(word) > 2 and sorted(spelling) == sorted(word)]
    return absent[close[0]] if close else None


def _nearest(heading: str, absent: Mapping[str, str], declared: DeclaredTable) -> str | None:
    if any(column.across for column in declared.columns) and (pollutant := mistyped_pollutant(heading)):
        return None if fold(heading).startswith(fold(pollutant)) else pollutant
    names = [fold(name) for name in (heading, *(name for name, _ in split_unit(heading)))]
    close = [spelling for name in names for spelling in difflib.get_close_matches(name, absent, 1, _SUGGESTED)]
    return absent[close[0]] if close else None


def mistyped_pollutant(text: str) -> str | None:
    """The main pollutant that a code or a heading, such as `N0x (tpy)`, looks like."""
    usual = {fold(name).translate(_LOOK_ALIKES): name for name in _USUAL_POLLUTANTS}
    for name in (text, *(name for name, _ in split_unit(text[:MAX_VALUE]))):
        word = fold(name).translate(_LOOK_ALIKES).removesuffix("pri")
        close = difflib.get_close_matches(word, usual, 1, _MISSPELLED) if len(word) > 2 else []
        close += [spelling for spelling in usual if sorted(spelling) == sorted(word)]
        if close:
            return usual[close[0]]
    return None


def refuse_lacking(table: Table, declared: DeclaredTable, further_remedy: str = "") -> None:
    """Stop at a table without a required column, and name the one of its own that may be meant."""
    headings = find_headings(declared, table.columns)
    if lacking := lacking_columns(declared, headings):
        guesses = [f" Did you mean {text!r} for {name}?" for name, text in guessed_columns(table, declared)]
        raise InputError(
            f"{table.label}: there is no column {lacking[0]!r}.{''.join(guesses[:1])} A table of {declared.name} needs "
            f"{', '.join(required_names(declared))}; this has {some(filter(None, table.columns), 12)}. "
            f"If yours has another name, pass --columns YOURS={lacking[0]}. {further_remedy}".rstrip()
        )


def guessed_columns(table: Table, declared: DeclaredTable) -> Iterator[tuple[str, str]]:
    """Each required column that the table lacks, with a heading that is near it."""
    headings = find_headings(declared, table.columns)
    others = [text for text in table.columns if 0 < len(text) <= MAX_VALUE and all(text != h.text for h in headings)]
    lacking = lacking_columns(declared, headings)
    spellings = {word: c.name for c in declared.columns if c.name in lacking for word in spellings_of(c)}
    for text in others:
        close = difflib.get_close_matches(fold(text), spellings, 1, _GUESSED)
        if close and fold(text) not in FIELDS:  # `emissions` is no misspelled `emission factor`
            yield spellings[close[0]], text
        elif mistyped_pollutant(text):
            across = [name for column in declared.columns if column.across for name in (column.name, column.across)]
            yield from ((name, text) for name in across if name in lacking)
