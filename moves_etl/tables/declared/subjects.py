"""Tells what an undeclared column is about, by its heading and its values, and whether it could change a number."""

from __future__ import annotations

import re
from collections.abc import Collection

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.periods import MONTH_CODES, MONTH_NAMES
from moves_etl.tables.cell_parsing import MAX_VALUE
from moves_etl.tables.column_names import REMARK, REPLACED
from moves_etl.tables.declared.declaration import DeclaredTable
from moves_etl.tables.job import JobContext


@attrs.frozen
class Subject:
    """What a column may be about, and the `words` in a heading that say so.

    Such a column could narrow a rule. If it `changes_meaning`, it could also change what any table's amounts are.
    In a table that has one of the `labeled_columns`, it is only a label of that.
    """

    words: str
    labeled_columns: tuple[str, ...] = ()
    changes_meaning: bool = False


_SUBJECTS = {
    "county": Subject("county cnty counties fips parish borough", ("county",)),
    "state": Subject("state st", ("state", "county", "area")),
    "tribe": Subject("tribe tribal", ("tribe",)),
    "area": Subject("area region district basin msa naa jurisdiction", ("area", "county")),
    "scc": Subject("scc sector category tier fuel vehicle equipment material type naics process", ("scc",)),
    "pollutant": Subject("pollutant poll species", ("pollutant",), changes_meaning=True),
    "period": Subject("period season month months quarter", ("period", "month"), changes_meaning=True),
    "year": Subject("year years yr", ("year",), changes_meaning=True),
    "unit": Subject("unit units uom", ("unit", "activity_unit", "factor_unit"), changes_meaning=True),
    "measure": Subject("control measure device", ("control_measure",)),
    "part": Subject("city town township tract zone facility plant road day days date scenario alternative case"),
    "scope": Subject("applies applicability applicable where location coverage scope only except exempt exemptions"),
    "term": Subject("start starts begin begins end ends effective sunset expires expiration until since"),
}

# Headings, folded
_NOTE_HEADING = re.compile(rf"(?:comment|note|{REMARK})s?\d*|.*{fold(REPLACED)}")
_CITATION_HEADING = re.compile(
    r".*(?:source|reference|citation|updated|version|page|comment|notes?)s?(?:date|year)?|lastupdate.*"
)
_PERSON_HEADING = re.compile(r"(?:review|author|contact|analyst|prepare|checked|entered).*")  # Kent may be a person
_ROW_NUMBER_HEADING = re.compile(
    r"|x1?|1|index|unnamed\d+|indexlevel\d+|(?:row|line|record|object|f)?(?:id|no|number)?"
)
_CODE_WORDS = frozenset({"code", "id", "fips", "level", "tier", "number", "no", "naics", "region", "district"})
# By a heading's first word, the values that turn a row off.
_OFF_VALUES = {
    "active include included use used enabled apply applied valid status": (
        "no n false 0 off inactive proposed pending repealed expired superseded void deleted"
    ),
    "exclude excluded ignore skip delete omit inactive": "yes y true 1 x",
}

# Values. A number may have the marks of a printed table: <0.5, 12*, or 142S for a multiple of the sulfur content.
_PRINTED_NUMBER = r"^[-+($<>~]*\s*[0-9.,\s]*[0-9][.,]?(?:[eE][-+]?[0-9]+)?\s*(?:[%)]|\*+|[SA])?$"
_MISSING_NUMBERS = ("", "nd", "na", "bdl", "neg", "negligible", "tbd", "unknown", "nodata", "null", "nan", "none")
_NARROWING_NOTHING = ("all", "any", "statewide", "annual", "a", "year", "yearround", "uncontrolled", "none")
_SEASONS = ("summer", "winter", "spring", "fall", "autumn", "ozoneseason", "ozoneday", "o3d", "daily")
_PERIODS = frozenset(map(fold, (*_SEASONS, *MONTH_NAMES, *MONTH_CODES)))
_LIST_SEPARATORS = re.compile(
    r"(?i)[,;/&+\u2013-]|\b(?:and|or|to|through|only|except|not|all|but|co|county|counties)\b"
)
_MASS = r"(?:short |metric )?(?:tons?|tonnes?|pounds?|lbs?|kg|kilograms?|grams?|tpy)"
_ANNUAL_MASS = rf"(?i)^{_MASS}(?: ?(?:per |/ ?|a )(?:year|yr))?$"
_MULTIPLE_OR_SHORT_PERIOD = (
    rf"(?i)^(?:in |x ?)?(?:thousands?|millions?)\b|^tpd$"
    rf"|^(?:{_MASS} ?)?(?:per |/ ?|a )?(?:\w+ ){{0,2}}(?:day|week|month|hour)$"
)


def split_words(heading: str) -> list[str]:
    """In lower case. A capital starts a word, as in `countyID`."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading[:MAX_VALUE])]


def is_note(heading: str) -> bool:
    """Whether it is a remark whatever it holds, by its own name or by one that the user gave it."""
    return bool(_NOTE_HEADING.fullmatch(fold(heading)))


def is_code(heading: str) -> bool:
    return not _CODE_WORDS.isdisjoint(split_words(heading))


def counts_rows(heading: str, values: pl.Series) -> bool:
    """Whether it is a column of row numbers, as R, pandas and Access write."""
    if not _ROW_NUMBER_HEADING.fullmatch(fold(heading)) or not values.str.contains(r"^[0-9]{1,18}$").all():
        return False
    if heading == "NO":  # it may also be nitric oxide
        return (values.cast(pl.Int64).diff() == 1).all()
    return True


def holds_amounts(heading: str, values: pl.Series) -> bool:
    """Whether most of its values are numbers, and it neither counts rows nor cites a source. ND does not count."""
    is_missing = values.str.to_lowercase().str.replace_all(r"\W", "").is_in(_MISSING_NUMBERS)
    if not _most_match(values.filter(~is_missing), _PRINTED_NUMBER):
        return False
    return not counts_rows(heading, values) and not _CITATION_HEADING.fullmatch(fold(heading))


def find_subject(
    heading: str, values: pl.Series, declared: DeclaredTable, context: JobContext | None, states: Collection[str]
) -> str | None:
    """What a column is about: by its heading or, failing that, by what most of its values name."""
    if _CITATION_HEADING.fullmatch(fold(heading)) or _PERSON_HEADING.fullmatch(fold(heading)):
        return None
    words = set(split_words(heading))
    for name, subject in _SUBJECTS.items():
        if not words.isdisjoint(subject.words.split()):
            return name
    if _most_match(values, _ANNUAL_MASS):
        return "unit"
    if _most_are_named(values, _PERIODS):
        return "period"
    if context and declared.rules:
        for name in ("county", "state", "pollutant"):
            if _most_are_named(values, _collect_names(name, context, states)):
                return name
    return None


def _collect_names(list_name: str, context: JobContext, states: Collection[str]) -> frozenset[str]:
    """The folded names and lettered codes of a code list. Of counties, only those in the `states`, if any are known."""
    codes = context.reference("codes", list_name)
    if codes is None:
        return frozenset()
    if states and list_name == "county":
        codes = codes.filter(pl.col("code").str.head(2).is_in(states))
    columns = codes.select(pl.selectors.by_name("code", "name", "usps", require_all=False))
    return frozenset(fold(text) for column in columns for text in column.drop_nulls() if text[0].isalpha())


def _most_match(values: pl.Series, pattern: str) -> bool:
    return values.str.contains(pattern).sum() > len(values) / 2


def _most_are_named(values: pl.Series, names: frozenset[str]) -> bool:
    return sum(_is_list_of_names(value[:MAX_VALUE], names) for value in values) > len(values) / 2


def _is_list_of_names(text: str, names: frozenset[str]) -> bool:
    """Whether it is one of the names, or several as in `Kent and Sussex`."""
    items = set(map(fold, _LIST_SEPARATORS.split(text))) - {""}
    return fold(text) in names or (bool(items) and items <= names)


def explain_why_no_remark(
    heading: str, rows: pl.DataFrame, values: pl.Series, subject_name: str | None, declared: DeclaredTable
) -> str | None:
    """The rest of a sentence that starts with "It", or None if the column is harmless.

    `rows` are those that fill the column, and `values` are some of its distinct ones.
    """
    subject = _SUBJECTS.get(subject_name or "", Subject(""))
    labeled_columns = [name for name in rows.columns if name.removesuffix("ID") in subject.labeled_columns]
    is_label = _each_row_fills_one(rows, labeled_columns)
    if holds_amounts(heading, values):
        return None if is_label and is_code(heading) else "holds numbers"
    if off_value := _find_off_value(heading, values):
        return f"may say that rows marked {off_value!r} do not count"
    example = values[0][:40]
    if "period" not in rows.columns and _most_match(values, _MULTIPLE_OR_SHORT_PERIOD):
        return f"may say that amounts are in {example!r}"
    if is_label and fold(heading) in _SUBJECTS["unit"].words.split():
        is_label = _units_agree(values, rows[labeled_columns])
    if subject_name is None or is_label or all(fold(value) in _NARROWING_NOTHING for value in values):
        return None
    if declared.rules:
        return f"may limit its rows to {example!r}"
    if subject.changes_meaning:
        return f"may say that amounts are of {example!r}"
    return None


def _each_row_fills_one(rows: pl.DataFrame, columns: list[str]) -> bool:
    return bool(columns) and rows.select(pl.any_horizontal(pl.col(columns).is_not_null()).all()).item()


def _units_agree(further_units: pl.Series, declared_units: pl.DataFrame) -> bool:
    singulars = {fold(unit).rstrip("s") for column in declared_units for unit in column.drop_nulls().unique()}
    return all(fold(unit).rstrip("s") in singulars for unit in further_units)


def _find_off_value(heading: str, values: pl.Series) -> str | None:
    """A value such as `No` under a heading such as `Active`."""
    first_word = next(iter(split_words(heading)), "")
    for heading_words, off_values in _OFF_VALUES.items():
        if first_word in heading_words.split():
            return next((value for value in values if fold(value[:MAX_VALUE]) in off_values.split()), None)
    return None
