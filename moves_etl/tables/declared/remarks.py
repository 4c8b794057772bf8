"""Accounts for the columns that a table does not declare. Each is a remark, or it stops the job."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import polars as pl

from moves_etl.domain.fields import FIELDS, Field, fold
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.column_names import REMARK
from moves_etl.tables.declared.declaration import DeclaredTable, required_names
from moves_etl.tables.declared.headings import (
    MAX_HEADING,
    find_headings,
    find_missing_columns,
    list_possible_names,
    list_spellings,
    list_unmatched,
    split_unit,
)
from moves_etl.tables.declared.subjects import explain_why_no_remark, find_subject, is_note, split_words
from moves_etl.tables.job import JobContext
from moves_etl.tables.table import Table

_USUAL_POLLUTANTS = ("NOx", "VOC", "CO", "SO2", "NH3", "PM10", "PM2.5", "CO2", "CH4", "N2O", "Ammonia", "Lead")
_LOOK_ALIKES = str.maketrans("01", "ol")
# How alike two headings must be, from 0 to 1
_LIKENESS_TO_STOP = 0.85
_LIKENESS_TO_SUGGEST = 0.72
_LIKENESS_TO_GUESS = 0.65
# How much of a block is examined
_EXAMINED_ROWS = 20_000
_EXAMINED_VALUES = 200


class Guess(NamedTuple):
    """A required column that a table lacks, and a heading of the table that may be meant for it."""

    column_name: str
    heading: str


def make_remark_fields(table: Table, used_headings: Iterable[str]) -> dict[str, Field]:
    """A field of text for each other column. Where a heading repeats, the table's column gets its number added."""
    used = set(map(fold, used_headings))
    seen: set[str] = set()
    fields = {}
    headings = []
    for number, heading in enumerate(table.columns, 1):
        if fold(heading) not in used:
            if fold(heading) in seen:
                heading = f"{heading or 'Unnamed'} {number}"
            seen.add(fold(heading))
            fields[heading] = Field(f"remark {number}", "text")
        headings.append(heading)
    table._rename_columns(headings)
    return fields


def refuse_unless_remarks(
    rows: pl.DataFrame,
    remark_fields: Mapping[str, Field],
    declared: DeclaredTable,
    label: str,
    context: JobContext | None,
    states: Collection[str] = (),
) -> None:
    """Stop at a column of these rows that is no remark. The user is told which ones were taken for remarks.

    `states` are the job's, where they are known: the names of their counties could narrow a rule.
    """
    absent_by_spelling = {
        spelling: column.name
        for column in declared.columns
        if column.name not in rows.columns and column.kind != "text"
        for spelling in list_spellings(column)
    }
    for heading, field in remark_fields.items():
        values = rows[field.name].drop_nulls()
        is_declared_remark = not set(declared.remarks).isdisjoint(split_words(heading))
        if is_note(heading) or is_declared_remark or values.is_empty():
            continue
        if len(heading) > MAX_HEADING:
            raise InputError(f"{label}: the heading {heading[:40]!r}... is longer than the limit of {MAX_HEADING}.")
        examples = values.head(_EXAMINED_ROWS).unique(maintain_order=True).head(_EXAMINED_VALUES)
        subject = find_subject(heading, examples, declared, context, states)
        if reason := explain_why_no_remark(heading, rows.drop_nulls(field.name), examples, subject, declared):
            suggestion = _suggest_column(heading, subject, absent_by_spelling, declared)
            raise _unknown_column_error(label, heading, reason, suggestion, declared)
        if spelling := _find_misspelled(fold(heading), absent_by_spelling):
            raise _unknown_column_error(label, heading, None, absent_by_spelling[spelling], declared)
    remarks = [repr(heading) for heading in remark_fields if heading and not is_note(heading)]
    if context and remarks:
        context.notice(f"{label}: taken for remarks: {some(remarks)}.")


def _unknown_column_error(
    label: str, heading: str, reason: str | None, suggestion: str | None, declared: DeclaredTable
) -> InputError:
    because = f" It {reason}, and would be left out." if reason else ""
    if not heading:
        return InputError(f"{label}: a column has no heading.{because} Give it one, such as comment, or delete it.")
    names = [column.name for column in declared.columns]
    hint = f"Did you mean {suggestion!r}?" if suggestion else f"A table of {declared.name} has {some(names, 12)}."
    return InputError(
        f"{label}: the column {heading!r} is unknown. {hint}{because} Rename it. If it is only a remark, call it "
        f'comment, or pass --columns "{heading}={REMARK}". If it is a dimension of a plugin, load that plugin.'
    )


def _find_closest(word: str, spellings: Iterable[str], likeness: float) -> str | None:
    return next(iter(difflib.get_close_matches(word, spellings, n=1, cutoff=likeness)), None)


def _find_scrambled(word: str, spellings: Iterable[str]) -> str | None:
    """The spelling that has the word's letters, in any order."""
    return next((spelling for spelling in spellings if sorted(spelling) == sorted(word)), None)


def _find_misspelled(word: str, spellings: Collection[str]) -> str | None:
    closest = _find_closest(word, spellings, _LIKENESS_TO_STOP)
    if closest or len(word) <= 2:
        return closest
    return _find_scrambled(word, spellings)


def _suggest_column(
    heading: str, subject: str | None, absent_by_spelling: Mapping[str, str], declared: DeclaredTable
) -> str | None:
    """What an unknown heading may be meant for: by its spelling, or else by its subject."""
    if subject not in ("scope", "term") and (name := _suggest_by_spelling(heading, absent_by_spelling, declared)):
        return name
    return subject if subject in absent_by_spelling.values() else None


def _suggest_by_spelling(heading: str, absent_by_spelling: Mapping[str, str], declared: DeclaredTable) -> str | None:
    may_be_wide = any(column.across for column in declared.columns)
    if may_be_wide and (pollutant := find_similar_pollutant(heading)):
        is_spelled_rightly = fold(heading).startswith(fold(pollutant))
        return None if is_spelled_rightly else pollutant
    for name in list_possible_names(heading):
        if spelling := _find_closest(fold(name), absent_by_spelling, _LIKENESS_TO_SUGGEST):
            return absent_by_spelling[spelling]
    return None


def find_similar_pollutant(text: str) -> str | None:
    """The main pollutant that a code or a heading, such as `N0x (tpy)`, looks like."""
    pollutant_by_spelling = {fold(name).translate(_LOOK_ALIKES): name for name in _USUAL_POLLUTANTS}
    for name in list_possible_names(text[:MAX_HEADING]):
        word = fold(name).translate(_LOOK_ALIKES).removesuffix("pri")
        closest = _find_closest(word, pollutant_by_spelling, _LIKENESS_TO_STOP) if len(word) > 2 else None
        if spelling := closest or _find_scrambled(word, pollutant_by_spelling):
            return pollutant_by_spelling[spelling]
    return None


def refuse_missing_columns(table: Table, declared: DeclaredTable, further_remedy: str = "") -> None:
    """Stop at a table without a required column, and name the one of its own that may be meant."""
    missing_names = find_missing_columns(declared, find_headings(declared, table.columns))
    if not missing_names:
        return
    guesses = guess_missing_columns(table, declared)
    hint = f" Did you mean {guesses[0].heading!r} for {guesses[0].column_name}?" if guesses else ""
    if guesses and any(fold(name) == fold(guesses[0].column_name) for name, _ in split_unit(guesses[0].heading)):
        hint += " Another name converts no unit."
    raise InputError(
        f"{table.label}: there is no column {missing_names[0]!r}.{hint} A table of {declared.name} needs "
        f"{', '.join(required_names(declared))}; this has {some(filter(None, table.columns), 12)}. "
        f"If yours has another name, pass --columns YOURS={missing_names[0]}. {further_remedy}".rstrip()
    )


def guess_missing_columns(table: Table, declared: DeclaredTable) -> list[Guess]:
    headings = find_headings(declared, table.columns)
    missing_names = find_missing_columns(declared, headings)
    missing_columns = [column for column in declared.columns if column.name in missing_names]
    name_by_spelling = {spelling: column.name for column in missing_columns for spelling in list_spellings(column)}
    # The heading of a pollutant stands for two columns: the pollutant and its amount.
    wide_names = [name for column in declared.columns if column.across for name in (column.name, column.across)]
    guesses = []
    for text in list_unmatched(table.columns, headings):
        spelling = _find_closest(fold(text), name_by_spelling, _LIKENESS_TO_GUESS)
        if spelling and fold(text) not in FIELDS:  # `emissions` is no misspelled `emission factor`
            guesses.append(Guess(name_by_spelling[spelling], text))
        elif find_similar_pollutant(text):
            guesses += [Guess(name, text) for name in wide_names if name in missing_names]
    return guesses
