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
_SAME = 0.8
# An export names the wider area, or the unit, beside its own key.
_OUTRANKS = {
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
class Export:
    """How a list's exports look: headers of the key, other headers that only it has, and words in the file's name."""

    digits: int
    keys: tuple[str, ...]
    marks: tuple[str, ...]
    words: tuple[str, ...]


def _load() -> dict[str, Export]:
    with Path(__file__).with_name("exports.csv").open(encoding="utf-8", newline="") as file:
        return {
            row["list"]: Export(
                int(row["digits"] or 0),
                *(tuple(filter(None, row[column].split("|"))) for column in ("keys", "marks", "words")),
            )
            for row in csv.DictReader(file)
        }


EXPORTS = _load()
HEADERS = (*PLAIN_KEYS, *(header for export in EXPORTS.values() for header in (*export.keys, *export.marks)))


def first_of(table: Table, headers: Iterable[str]) -> str | None:
    return next(filter(table.has, headers), None)


def recognize(table: Table, asked: str | None) -> str:
    """The list's name. `asked` settles a doubt, but does not overrule the columns."""
    if table.has("valid v30"):
        raise InputError(
            f"{table.label}: these are the tribal codes of the NEI's format before EIS, which cannot show what EIS "
            "accepts. Leave the file out, and export the tribal codes from the EIS Gateway."
        )
    found = _by_columns(table)
    if asked and found and asked not in found:
        raise InputError(
            f"{table.label}: its columns are those of the list {' or '.join(found)}, not {asked}. "
            "Correct --list, or keep only the column of codes and name it `code`."
        )
    if asked:
        return asked
    found = found or _by_name_and_codes(table)
    if len(found) != 1:
        doubt = f"it could be the list {' or '.join(found)}" if found else "nothing shows which list it is"
        raise InputError(f"{table.label}: {doubt}. Import it by itself with --list NAME.")
    return found[0]


def _by_columns(table: Table) -> list[str]:
    if {fold(column) for column in table.columns} == {"id", "description", "pollutantcode"}:
        return ["pollutant_group"]
    found = [name for name, export in EXPORTS.items() if first_of(table, (*export.keys, *export.marks))]
    return [name for name in found if not any(name in _OUTRANKS.get(other, ()) for other in found)]


def _by_name_and_codes(table: Table) -> list[str]:
    words = " ".join(re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", table.name)).lower()
    named = [name for name, export in EXPORTS.items() if any(f" {word}" in f" {words}" for word in export.words)]
    codes = set(table.read({first_of(table, PLAIN_KEYS) or "code": Field("code", "code")})["code"].drop_nulls())
    alike = [name for name in EXPORTS if name not in ONLY_IMPORTED and _likeness(codes, name) >= _SAME]
    return [name for name in named if name in alike] or sorted({*named, *alike})


def _likeness(codes: set[str], name: str) -> float:
    padded, known = {code.zfill(EXPORTS[name].digits) for code in codes}, set(built_in(name)["code"])
    return len(padded & known) / len(padded | known)
