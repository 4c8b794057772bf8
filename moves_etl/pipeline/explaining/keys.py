"""The cell that a user names, and what to say where an inventory has no such cell or has several."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import polars as pl

from moves_etl.domain import species
from moves_etl.domain.codes.words import AmbiguousError, code_of
from moves_etl.domain.fields import FIELDS, fold
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.periods import PARTIAL, period_name, period_order
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.model.dataset import Dataset
from moves_etl.model.explanation import Cell

KEYS = ("county", "tribe", "scc", "pollutant", "period", "year")
_LABELS = {"scc": "SCC"}
_NAMES: dict[str, Callable[[str], str]] = {"pollutant": pollutant_name, "period": period_name}
_PERIOD_WORDS = {"ozoneday": "O3D", "ozoneseason": "5MN"}  # as --periods has them


def parse_cell(
    county: object = None,
    tribe: object = None,
    scc: object = None,
    pollutant: object = None,
    period: object = None,
    year: object = None,
) -> Cell:
    """Codes may have lost their leading zeros. A pollutant and a period may be given by name."""
    if year is not None and not str(year).strip().isdecimal():
        raise InputError(f"--year {year}: give one year, such as 2023.")
    try:
        return Cell(
            county=_parse_digits("county", county),
            tribe=_parse_digits("tribe", tribe),
            scc=None if scc is None else str(scc).strip().upper().replace("-", ""),
            pollutant=None if pollutant is None else _parse_pollutant(str(pollutant).strip()),
            period=None if period is None else _parse_period(str(period).strip()),
            year=None if year is None else int(str(year)),
        )
    except AmbiguousError as error:
        raise InputError(str(error)) from None


def _parse_digits(name: str, code: object) -> str | None:
    if code is None:
        return None
    if not str(code).strip().isdecimal():
        raise InputError(f"--{name} {code}: give one {name}'s code, in digits. Leave it out for the total over all.")
    return str(code).strip().zfill(FIELDS[name].digits)


def _parse_pollutant(text: str) -> str:
    """One of MOVES's IDs stands for the code that it is reported under."""
    if code := code_of("pollutant", text):
        return code
    ids = [
        id
        for id in species.species()["pollutant_id"]
        if fold(text) in (str(id), fold(species.pollutant_title(id) or ""))
    ]
    if not ids:
        return text.upper()
    code = pl.DataFrame({"pollutant_id": ids[:1]}).select(species.pollutant_code()).item()
    return str(code)


def _parse_period(text: str) -> str:
    code = _PERIOD_WORDS.get(fold(text)) or code_of("period", text)
    return (code or text.upper().replace(":", "-")).removesuffix(PARTIAL)


def list_emissions(batch: Dataset) -> pl.DataFrame:
    """With every key. A row with no year has that of the header."""
    rows = batch.table("emissions", *KEYS, "emissions", "unit", "scope", "source", "line")
    years = batch.table("header", "year")["year"].drop_nulls().unique()
    return rows.with_columns(pl.col("year").fill_null(years[0])) if len(years) == 1 else rows


def refuse_several_times(rows: pl.DataFrame) -> None:
    """Periods and years are never added up."""
    periods = sorted(rows["period"].drop_nulls().str.strip_suffix(PARTIAL).unique(), key=period_order)
    if len(periods) > 1:
        choices = some((f"{code} ({period_name(code)})" for code in periods), 20)
        raise InputError(f"The number is there for several periods. Choose one with --period: {choices}.")
    years = rows["year"].drop_nulls().unique().sort()
    if len(years) > 1:
        raise InputError(f"The number is there for several years. Choose one with --year: {some(map(str, years))}.")


def describe_absence(cell: Cell, batches: Iterable[Dataset]) -> str:
    """Names the first key that no record has, among those that have the keys before it."""
    present: dict[str, set[str]] = {name: set() for name in cell.keys}
    for batch in batches:
        rows = list_emissions(batch)
        for name, value in cell.keys.items():
            present[name].update(rows[name].drop_nulls().unique().cast(pl.String))
            rows = Cell(**{name: value}).select(rows)  # type: ignore[arg-type]
    matched: list[str] = []
    for name, value in cell.keys.items():
        name_code = _NAMES.get(name, str)
        phrase = f"{_LABELS.get(name, name)} {name_code(str(value))}"
        if present[name].isdisjoint({str(value), f"{value}{PARTIAL}"}):
            of_earlier = f" for {', '.join(matched)}" if matched else ""
            others = some(map(name_code, sorted(present[name]))) or "none"
            remedy = " Ask for it with --periods." if name == "period" else ""
            return f"No source gives {phrase}{of_earlier}. There is: {others}.{remedy}"
        matched.append(phrase)
    return "No source gives any emissions."
