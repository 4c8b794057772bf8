"""Accounts for the columns and sheets that a table does not declare. Each is a remark, or it stops the job."""

from __future__ import annotations

import calendar
import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs
import polars as pl

from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.files.cell_parsing import MAX_VALUE
from moves_etl.files.column_names import REMARK, REPLACED
from moves_etl.files.table import Table
from moves_etl.model.context import Context
from moves_etl.model.fields import Field, fold
from moves_etl.tables.declaration import DeclaredTable, required_names
from moves_etl.tables.headings import find_headings, lacking_columns, spellings_of, split_unit


@attrs.frozen
class Subject:
    """What a column is about, by the `words` of its heading. Beside one of the columns `labeled`, it is only a label.

    It could narrow a rule, and with `relabels` it could also change what the amounts of any table mean.
    """

    words: str
    labeled: tuple[str, ...] = ()
    relabels: bool = False


_SUBJECTS = {
    "county": Subject("county cnty counties fips parish borough", ("county",)),
    "state": Subject("state st", ("state", "county")),
    "tribe": Subject("tribe tribal", ("tribe",)),
    "area": Subject("area region district basin msa naa", ("area", "county")),
    "scc": Subject("scc sector category tier fuel vehicle equipment material type naics", ("scc",)),
    "pollutant": Subject("pollutant poll species", ("pollutant",), relabels=True),
    "period": Subject("period season month quarter", ("period", "month"), relabels=True),
    "year": Subject("year yr", ("year",), relabels=True),
    "unit": Subject("unit units uom", ("unit", "activity_unit", "factor_unit"), relabels=True),
    "measure": Subject("control measure device", ("control_measure",)),
    "part": Subject("city town township tract zone facility plant road process day date scenario alternative case"),
}
_NOTES = re.compile(rf"(?:comment|note|{REMARK})s?\d*|.*{fold(REPLACED)}")
_PROVENANCE = re.compile(
    r".*(?:source|reference|citation|updated|version|page|comment|notes?)s?(?:date|year)?|lastupdate.*"
)
_SHEET_OF_NOTES = re.compile("note|readme|about|comment|remark|summary|total|pivot|instruction")
_ROW_NUMBERS = re.compile(r"|x1?|1|index|unnamed\d+|indexlevel\d+|(?:row|line|record|object|f)?(?:id|no|number)?")
_CODE_WORDS = frozenset({"code", "id", "fips", "level", "tier", "number", "no", "naics"})
_NUMBER = r"^[-+($]*\s*[0-9.,\s]*[0-9][.,]?(?:[eE][-+]?[0-9]+)?\s*[%)]?$"
_EVERYTHING = ("all", "any", "statewide", "annual", "a", "year")
_SEASONS = ("summer", "winter", "spring", "fall", "autumn", "ozoneseason", "ozoneday", "o3d", "daily")
_TIMES = frozenset(map(fold, (*_SEASONS, *calendar.month_name[1:], *calendar.month_abbr[1:])))
_USUAL_POLLUTANTS = ("NOx", "VOC", "CO", "SO2", "NH3", "PM10", "PM2.5", "CO2", "CH4", "N2O")
_LOOK_ALIKES = str.maketrans("01", "ol")
_MISSPELLED, _GUESSED, _SUGGESTED = 0.85, 0.65, 0.6
_MOST_EXAMINED = 200  # distinct values of a block


def is_note(heading: str) -> bool:
    """Whether it is a remark whatever it holds, by its own name or by one that the user gave it."""
    return bool(_NOTES.fullmatch(fold(heading)))


def counts_rows(heading: str, values: pl.Series) -> bool:
    """Whether it is a column of row numbers, as R, pandas and Access write."""
    return bool(_ROW_NUMBERS.fullmatch(fold(heading)) and values.str.contains(r"^[0-9]+$").all())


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
    table.columns = tuple(headings)
    return fields


def refuse_unless_remarks(
    rows: pl.DataFrame, others: Mapping[str, Field], declared: DeclaredTable, label: str, context: Context | None
) -> None:
    """Stop at a column of these rows that is no remark. The user is told which ones were taken for remarks."""
    absent = {
        spelling: column.name
        for column in declared.columns
        if column.name not in rows.columns and column.kind != "text"
        for spelling in spellings_of(column)
    }
    for heading, field in others.items():
        values = rows[field.name].drop_nulls()
        if is_note(heading) or values.is_empty() or not set(declared.remarks).isdisjoint(_words(heading)):
            continue
        if len(heading) > MAX_VALUE:
            raise InputError(f"{label}: the heading {heading[:40]!r}... is longer than the limit of {MAX_VALUE}.")
        distinct = values.head(100 * _MOST_EXAMINED).unique(maintain_order=True).head(_MOST_EXAMINED)
        subject = _subject(heading, distinct, declared, context)
        if reason := _objection(heading, rows.filter(pl.col(field.name).is_not_null()), distinct, subject, declared):
            near = _nearest(heading, absent, declared) or (subject if subject in absent.values() else None)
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
        f"{label}: the column {heading!r} is unknown. {hint}{because} Rename it or, if it is only a remark, pass "
        f'--columns "{heading}={REMARK}".'
    )


def _words(heading: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading[:MAX_VALUE])]


def _subject(heading: str, values: pl.Series, declared: DeclaredTable, context: Context | None) -> str | None:
    """By the heading or, failing that, by what most of the values are."""
    if _PROVENANCE.fullmatch(fold(heading)):
        return None
    words = _words(heading)
    for name, subject in _SUBJECTS.items():
        if not set(subject.words.split()).isdisjoint(words):
            return name
    folded = [fold(value[:MAX_VALUE]).removesuffix("county") for value in values]
    lists = {"period": _TIMES}
    for name in ("county", "state", "pollutant") if context and declared.rules else ():
        if context and (codes := context.reference("codes", name)) is not None:
            texts = codes.select(pl.selectors.by_name("code", "name", "usps", require_all=False))
            lists[name] = frozenset(fold(text) for column in texts for text in column.drop_nulls() if text[0].isalpha())
    return next((name for name, known in lists.items() if 2 * sum(v in known for v in folded) > len(folded)), None)


def _objection(
    heading: str, rows: pl.DataFrame, values: pl.Series, subject: str | None, declared: DeclaredTable
) -> str | None:
    """Why a column is no remark. `rows` are those that fill it."""
    about = _SUBJECTS.get(subject or "", Subject(""))
    labeled = [name for name in rows.columns if name.removesuffix("ID") in about.labeled]
    is_label = bool(labeled) and rows.select(pl.any_horizontal(pl.col(labeled).is_not_null()).all()).item()
    if 2 * values.str.contains(_NUMBER).sum() > len(values):
        is_code = is_label and not _CODE_WORDS.isdisjoint(_words(heading))
        return (
            None if counts_rows(heading, values) or is_code or _PROVENANCE.fullmatch(fold(heading)) else "holds numbers"
        )
    if subject is None or is_label or all(fold(value) in _EVERYTHING for value in values):
        return None
    if declared.rules:
        return f"may limit its rows to {values[0][:40]!r}"
    return f"may say that amounts are of {values[0][:40]!r}" if about.relabels else None


def _misspelled(heading: str, absent: Mapping[str, str]) -> str | None:
    word = fold(heading)
    close = difflib.get_close_matches(word, absent, 1, _MISSPELLED)
    close += [spelling for spelling in absent if len(word) > 2 and sorted(spelling) == sorted(word)]
    return absent[close[0]] if close else None


def _nearest(heading: str, absent: Mapping[str, str], declared: DeclaredTable) -> str | None:
    if any(column.across for column in declared.columns) and (pollutant := mistyped_pollutant(heading)):
        return pollutant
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


def refuse_lacking(table: Table, declared: DeclaredTable) -> None:
    """Stop at a table without a required column, and name the one of its own that may be meant."""
    headings = find_headings(declared, table.columns)
    if lacking := lacking_columns(declared, headings):
        guesses = [f" Did you mean {text!r} for {name}?" for name, text in _guesses(table, declared)]
        raise InputError(
            f"{table.label}: there is no column {lacking[0]!r}.{''.join(guesses[:1])} A table of {declared.name} needs "
            f"{', '.join(required_names(declared))}; this has {some(filter(None, table.columns), 12)}. "
            f"If yours has another name, pass --columns YOURS={lacking[0]}."
        )


def _guesses(table: Table, declared: DeclaredTable) -> Iterator[tuple[str, str]]:
    """Each required column that the table lacks, with a heading that is near it."""
    headings = find_headings(declared, table.columns)
    others = [text for text in table.columns if 0 < len(text) <= MAX_VALUE and all(text != h.text for h in headings)]
    lacking = lacking_columns(declared, headings)
    spellings = {word: c.name for c in declared.columns if c.name in lacking for word in spellings_of(c)}
    for text in others:
        if close := difflib.get_close_matches(fold(text), spellings, 1, _GUESSED):
            yield spellings[close[0]], text
        elif mistyped_pollutant(text):
            across = [name for column in declared.columns if column.across for name in (column.name, column.across)]
            yield from ((name, text) for name in across if name in lacking)


def account_for_sheet(table: Table, kinds: Sequence[DeclaredTable], context: Context | None) -> None:
    """For a sheet or file that is none of these tables: stop if it nearly is one, and else take it for remarks.

    Amounts without their SCC may be the user's own totals.
    """
    for declared in () if _SHEET_OF_NOTES.search(fold(table.name)) else kinds:
        lacking = lacking_columns(declared, find_headings(declared, table.columns))
        amounts = [column.name for column in declared.columns if column.required and column.kind == "number"]
        has_amounts = bool(amounts) and {*amounts, "scc"}.isdisjoint(lacking) and len(required_names(declared)) > 2
        is_guessed = {name for name, _ in _guesses(table, declared)} == set(lacking)
        if 0 < len(lacking) < len(required_names(declared)) and (is_guessed or (has_amounts and not lacking[1:])):
            refuse_lacking(table, declared)
    if context:
        names = " or ".join(declared.name for declared in kinds)
        context.notice(f"{table.label} is no table of {names}, and is taken for remarks.")
