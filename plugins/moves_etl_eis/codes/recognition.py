"""Tells which list an export holds: by its columns, else by its name and its codes."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable
from pathlib import Path

import attrs

from moves_etl import Field, InputError, Table
from moves_etl.domain.codes.lists import built_in
from moves_etl.domain.fields import fold
from moves_etl_eis.codes.reference import ONLY_IMPORTED

PLAIN_KEYS = ("code", "geoid")
# Lists of small numbers share many codes by chance, so the codes decide only where they are nearly the same.
_LEAST_LIKENESS = 0.8
# The lists whose keys an export may have beside its own, such as the wider area or the unit.
_MENTIONED_LISTS = {
    "limits": {"scc", "pollutant", "unit"},
    "pollutant_group": {"pollutant"},
    "shape": {"county", "state", "tribe", "scc"},
    "block": {"tract", "county", "state"},
    "tract": {"county", "state"},
    "county": {"state"},
    "tribe": {"state"},
    "pollutant": {"unit"},
    "material": {"unit"},
}


@attrs.frozen
class ExportForm:
    """How a list's exports look: `keys` head its codes, only it has the headings `marks`, and `words` name its file.

    Its codes are padded to `digits` with the zeros that a spreadsheet took from them.
    """

    digits: int
    keys: tuple[str, ...]
    marks: tuple[str, ...]
    words: tuple[str, ...]


def _load_forms() -> dict[str, ExportForm]:
    def split(text: str) -> tuple[str, ...]:
        return tuple(part for part in text.split("|") if part)

    with Path(__file__).with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return {
            row["list"]: ExportForm(
                int(row["digits"] or 0), split(row["keys"]), split(row["marks"]), split(row["words"])
            )
            for row in csv.DictReader(file)
        }


EXPORT_FORMS = _load_forms()
KNOWN_HEADINGS = (*PLAIN_KEYS, *(heading for form in EXPORT_FORMS.values() for heading in (*form.keys, *form.marks)))


def find_heading(table: Table, headings: Iterable[str]) -> str | None:
    """The first of these headings that the table has."""
    return next(filter(table.has, headings), None)


def recognize_list(table: Table, asked_list: str | None) -> str:
    """The list's name. `asked_list` settles a doubt, but does not overrule the columns."""
    if table.has("valid v30"):
        raise InputError(
            f"{table.label}: these are the tribal codes of the NEI's format before EIS, which cannot show what EIS "
            "accepts. Leave the file out, and export the tribal codes from the EIS Gateway."
        )
    candidates = _match_by_columns(table)
    if asked_list and candidates and asked_list not in candidates:
        raise InputError(
            f"{table.label}: its columns are those of the list {' or '.join(candidates)}, not {asked_list}. "
            "Correct --list, or keep only the column of codes and name it `code`."
        )
    if asked_list:
        return asked_list
    candidates = candidates or _match_by_name_and_codes(table)
    if len(candidates) != 1:
        doubt = f"it could be the list {' or '.join(candidates)}" if candidates else "nothing shows which list it is"
        raise InputError(f"{table.label}: {doubt}. Import it by itself with --list NAME.")
    return candidates[0]


def _match_by_columns(table: Table) -> list[str]:
    if {fold(column) for column in table.columns} == {"id", "description", "pollutantcode"}:
        return ["pollutant_group"]
    matches = [name for name, form in EXPORT_FORMS.items() if find_heading(table, (*form.keys, *form.marks))]
    only_mentioned = {mentioned for name in matches for mentioned in _MENTIONED_LISTS.get(name, ())}
    return [name for name in matches if name not in only_mentioned]


def _match_by_name_and_codes(table: Table) -> list[str]:
    """The lists that fit both the table's name and its codes, or else those that fit either."""
    words_in_name = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", table.name)
    title = " " + " ".join(words_in_name).lower()
    by_name = [name for name, form in EXPORT_FORMS.items() if any(f" {word}" in title for word in form.words)]
    heading = find_heading(table, PLAIN_KEYS) or "code"
    codes = set(table.read({heading: Field("code", "code")})["code"].drop_nulls())
    built_in_lists = [name for name in EXPORT_FORMS if name not in ONLY_IMPORTED]
    by_codes = [name for name in built_in_lists if _measure_likeness(codes, name) >= _LEAST_LIKENESS]
    return [name for name in by_name if name in by_codes] or sorted({*by_name, *by_codes})


def _measure_likeness(codes: set[str], name: str) -> float:
    """Of the codes in either these or the built-in list, the share that is in both."""
    padded_codes = {code.zfill(EXPORT_FORMS[name].digits) for code in codes}
    known_codes = set(built_in(name)["code"])
    return len(padded_codes & known_codes) / len(padded_codes | known_codes)
