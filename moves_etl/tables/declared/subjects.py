"""Tells what an undeclared column is about, by its heading and its values, and whether it could change a number."""

from __future__ import annotations

import calendar
import re
from collections.abc import Collection

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.tables.cell_parsing import MAX_VALUE
from moves_etl.tables.column_names import REMARK, REPLACED
from moves_etl.tables.declared.declaration import DeclaredTable
from moves_etl.tables.job import JobContext


@attrs.frozen
class Subject:
    """What a column is about, by the `words` of its heading. Beside one of the columns `labeled`, it is only a label.

    It could narrow a rule, and with `relabels` it could also change what the amounts of any table mean.
    """

    words: str
    labeled: tuple[str, ...] = ()
    relabels: bool = False


_UNITS = "unit units uom"
_SUBJECTS = {
    "county": Subject("county cnty counties fips parish borough", ("county",)),
    "state": Subject("state st", ("state", "county", "area")),
    "tribe": Subject("tribe tribal", ("tribe",)),
    "area": Subject("area region district basin msa naa jurisdiction", ("area", "county")),
    "scc": Subject("scc sector category tier fuel vehicle equipment material type naics process", ("scc",)),
    "pollutant": Subject("pollutant poll species", ("pollutant",), relabels=True),
    "period": Subject("period season month months quarter", ("period", "month"), relabels=True),
    "year": Subject("year years yr", ("year",), relabels=True),
    "unit": Subject(_UNITS, ("unit", "activity_unit", "factor_unit"), relabels=True),
    "measure": Subject("control measure device", ("control_measure",)),
    "part": Subject("city town township tract zone facility plant road day days date scenario alternative case"),
    "scope": Subject("applies applicability applicable where location coverage scope only except exempt exemptions"),
    "term": Subject("start starts begin begins end ends effective sunset expires expiration until since"),
}
_NOTES = re.compile(rf"(?:comment|note|{REMARK})s?\d*|.*{fold(REPLACED)}")
_PROVENANCE = re.compile(
    r".*(?:source|reference|citation|updated|version|page|comment|notes?)s?(?:date|year)?|lastupdate.*"
)
_PEOPLE = re.compile(r"(?:review|author|contact|analyst|prepare|checked|entered).*")  # many share a county's name
_ROW_NUMBERS = re.compile(r"|x1?|1|index|unnamed\d+|indexlevel\d+|(?:row|line|record|object|f)?(?:id|no|number)?")
_CODE_WORDS = frozenset({"code", "id", "fips", "level", "tier", "number", "no", "naics", "region", "district"})
# With the marks of a printed table: <0.5, 12*, or 142S for a multiple of the sulfur content.
_NUMBER = r"^[-+($<>~]*\s*[0-9.,\s]*[0-9][.,]?(?:[eE][-+]?[0-9]+)?\s*(?:[%)]|\*+|[SA])?$"
_NO_NUMBER = ("", "nd", "na", "bdl", "neg", "negligible", "tbd", "unknown", "nodata", "null", "nan", "none")
_EVERYTHING = ("all", "any", "statewide", "annual", "a", "year", "yearround", "uncontrolled", "none")
_SEASONS = ("summer", "winter", "spring", "fall", "autumn", "ozoneseason", "ozoneday", "o3d", "daily")
_TIMES = frozenset(map(fold, (*_SEASONS, *calendar.month_name[1:], *calendar.month_abbr[1:])))
_JOINERS = re.compile(r"(?i)[,;/&+\u2013-]|\b(?:and|or|to|through|only|except|not|all|but|co|county|counties)\b")
_MASS = r"(?:short |metric )?(?:tons?|tonnes?|pounds?|lbs?|kg|kilograms?|grams?|tpy)"
_OTHER_BASIS = (
    rf"(?i)^(?:in |x ?)?(?:thousands?|millions?)\b|^tpd$"
    rf"|^(?:{_MASS} ?)?(?:per |/ ?|a )?(?:\w+ ){{0,2}}(?:day|week|month|hour)$"
)
_A_MASS = rf"(?i)^{_MASS}(?: ?(?:per |/ ?|a )(?:year|yr))?$"
_SWITCHES = {
    "active include included use used enabled apply applied valid status": (
        "no n false 0 off inactive proposed pending repealed expired superseded void deleted"
    ),
    "exclude excluded ignore skip delete omit inactive": "yes y true 1 x",
}


def is_note(heading: str) -> bool:
    """Whether it is a remark whatever it holds, by its own name or by one that the user gave it."""
    return bool(_NOTES.fullmatch(fold(heading)))


def counts_rows(heading: str, values: pl.Series) -> bool:
    """Whether it is a column of row numbers, as R, pandas and Access write. `NO` may also be nitric oxide."""
    if not _ROW_NUMBERS.fullmatch(fold(heading)) or not values.str.contains(r"^[0-9]{1,18}$").all():
        return False
    return heading != "NO" or (values.cast(pl.Int64).diff() == 1).all()


def words_of(heading: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading[:MAX_VALUE])]


def holds_amounts(heading: str, values: pl.Series) -> bool:
    """Whether most of its values are numbers, leaving out such as ND, and it neither counts rows nor cites a source."""
    given = values.filter(~values.str.to_lowercase().str.replace_all(r"\W", "").is_in(_NO_NUMBER))
    are_numbers = 2 * given.str.contains(_NUMBER).sum() > len(given)
    return are_numbers and not counts_rows(heading, values) and not _PROVENANCE.fullmatch(fold(heading))


def is_code(heading: str) -> bool:
    return not _CODE_WORDS.isdisjoint(words_of(heading))


def subject_of(
    heading: str, values: pl.Series, declared: DeclaredTable, context: JobContext | None, states: Collection[str]
) -> str | None:
    """By the heading or, failing that, by what most of the values are, alone or in lists such as `Kent and Sussex`."""
    if _PROVENANCE.fullmatch(fold(heading)) or _PEOPLE.fullmatch(fold(heading)):
        return None
    words = words_of(heading)
    for name, subject in _SUBJECTS.items():
        if not set(subject.words.split()).isdisjoint(words):
            return name
    if _most(values, _A_MASS):
        return "unit"
    lists = {"period": _TIMES}
    for name in ("county", "state", "pollutant") if context and declared.rules else ():
        if context and (codes := context.reference("codes", name)) is not None:
            codes = codes.filter(pl.col("code").str.head(2).is_in(states)) if states and name == "county" else codes
            texts = codes.select(pl.selectors.by_name("code", "name", "usps", require_all=False))
            lists[name] = frozenset(fold(text) for column in texts for text in column.drop_nulls() if text[0].isalpha())
    for name, known in lists.items():
        if 2 * sum(_lists_only(value[:MAX_VALUE], known) for value in values) > len(values):
            return name
    return None


def _lists_only(text: str, known: frozenset[str]) -> bool:
    items = set(map(fold, _JOINERS.split(text))) - {""}
    return fold(text) in known or (bool(items) and items <= known)


def _most(values: pl.Series, pattern: str) -> bool:
    return 2 * values.str.contains(pattern).sum() > len(values)


def objection(
    heading: str, rows: pl.DataFrame, values: pl.Series, subject: str | None, declared: DeclaredTable
) -> str | None:
    """Why a column is no remark. `rows` are those that fill it, and `values` some of its distinct ones."""
    about = _SUBJECTS.get(subject or "", Subject(""))
    labeled = [name for name in rows.columns if name.removesuffix("ID") in about.labeled]
    is_label = bool(labeled) and rows.select(pl.any_horizontal(pl.col(labeled).is_not_null()).all()).item()
    if holds_amounts(heading, values):
        return None if is_label and is_code(heading) else "holds numbers"
    if switch := _switched_off(heading, values):
        return f"may say that rows marked {switch!r} do not count"
    if "period" not in rows.columns and _most(values, _OTHER_BASIS):
        return f"may say that amounts are in {values[0][:40]!r}"
    if is_label and fold(heading) in _UNITS.split():  # a second column of units must agree with the first
        units = {fold(unit).rstrip("s") for name in labeled for unit in rows[name].drop_nulls().unique()}
        is_label = all(fold(value).rstrip("s") in units for value in values)
    if subject is None or is_label or all(fold(value) in _EVERYTHING for value in values):
        return None
    if declared.rules:
        return f"may limit its rows to {values[0][:40]!r}"
    return f"may say that amounts are of {values[0][:40]!r}" if about.relabels else None


def _switched_off(heading: str, values: pl.Series) -> str | None:
    words = words_of(heading)
    marks = [mark for own, off in _SWITCHES.items() if words and words[0] in own.split() for mark in off.split()]
    return next((value for value in values if fold(value[:MAX_VALUE]) in marks), None) if marks else None
