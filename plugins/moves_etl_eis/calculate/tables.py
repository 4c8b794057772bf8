"""The five tables of a calculation: how each is found, read and checked by itself."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import attrs
import polars as pl

from moves_etl import FIELDS, Context, Field, InputError, Table, fold, open_tables
from moves_etl_eis.bridge.own_tables import SYNONYMS
from moves_etl_eis.codes.reference import built_in, code_list
from moves_etl_eis.quantities import measure_of
from moves_etl_eis.words import AmbiguousError, code_of, unit_and_time

PERCENTS = ("efficiency", "effectiveness", "penetration")
_OWN = {"state": "code", "factor_unit": "text", "weight": "number", "efficiency": "number"}
_WORDS = {"factor": "emissionfactor ef", "factor_unit": "factorunits unit units", "weight": "households population"}
_WORDS |= {"activity_unit": "unit units", "efficiency": "controlefficiency", "effectiveness": "ruleeffectiveness"}
_WORDS |= {"penetration": "rulepenetration", "state": "statefips"}
_REMARKS = {"comment", "comments", "note", "notes", "description", "name", "countyname", "source", "reference", ""}


@attrs.frozen
class Kind:
    """A table's columns. Each row must fill those `required`, and no two rows may share a `key`."""

    name: str
    required: Sequence[str]
    optional: Sequence[str]
    key: Sequence[str] = ()

    def fields(self, table: Table) -> dict[str, Field]:
        """By column. A column of county names beside FIPS codes is passed over."""
        names = (*self.required, *self.optional)
        usual = {word: name for word, name in SYNONYMS.items() if name in names}
        usual |= {word: name for name in names for word in _WORDS.get(name, "").split()}
        found = {column: usual[fold(column)] for column in table.columns if fold(column) in usual}
        own = {column: name for column in table.columns for name in names if fold(column) == fold(name)}
        own = {column: name for column, name in own.items() if name != "county" or name not in found.values()}
        found = {column: name for column, name in found.items() if name not in own.values()} | own
        return {c: Field(name, _OWN[name]) if name in _OWN else FIELDS[name] for c, name in found.items()}  # type: ignore[arg-type]

    def lacked(self, table: Table) -> list[str]:
        held = {field.name for field in self.fields(table).values()}
        return [name for name in self.required if name not in held]


_OF_ACTIVITY = ("scc", "activity", "activity_unit"), ("county", "state", "material", "activity_type", "year")
ACTIVITY = Kind("activity", *_OF_ACTIVITY, ("state", "county", "scc"))
POINT = Kind("point", *_OF_ACTIVITY)
FACTORS = Kind(
    "factors", ("scc", "pollutant", "factor", "factor_unit"), ("county", "method"), ("county", "scc", "pollutant")
)
SHARES = Kind("shares", ("county", "weight"), ("scc",), ("county", "scc"))
CONTROLS = Kind(
    "controls", ("scc", "pollutant", "control_measure", "efficiency"), (*PERCENTS[1:], "county"), FACTORS.key
)
KINDS = (ACTIVITY, FACTORS, POINT, SHARES, CONTROLS)
_SERVER_FILES = (".frm", ".myd", ".myi", ".opt")  # not worth opening in each of a thousand databases
_KNOWN = [name for kind in KINDS for name in (*kind.required, *kind.optional)] + list(SYNONYMS)


def tables_in(path: Path, label: str) -> list[Table]:
    if not path.is_dir():
        return open_tables(path, _KNOWN, label=label)
    files = sorted(file for file in path.iterdir() if file.suffix.lower() not in _SERVER_FILES and file.is_file())
    files = [file for file in files if not file.name.startswith((".", "~$"))]
    return [table for file in files for table in open_tables(file, _KNOWN, label=f"{label}/{file.name}")]


def kind_of(table: Table) -> Kind | None:
    """By its name, and else by its columns. Only its name tells a table of point sources from the activity."""
    if named := [kind for kind in KINDS if fold(table.name).startswith(kind.name.rstrip("s"))]:
        fitting = [kind for kind in KINDS if not kind.lacked(table)]
        return named[0] if named[0] in fitting or not fitting else fitting[0]
    return next((kind for kind in KINDS if not kind.lacked(table)), None)


def refuse_near_miss(table: Table) -> None:
    """Stop at a table that has a kind's amounts, and lacks one of its other columns."""
    for kind, amount in ((ACTIVITY, "activity"), (FACTORS, "factor"), (CONTROLS, "efficiency")):
        if len(lacked := kind.lacked(table)) == 1 and lacked != [amount]:
            raise InputError(
                f"{table.label} looks like a table of {kind.name}, but has no column {lacked[0]}. "
                f"Add it, pass --columns YOURS={lacked[0]}, or remove the table."
            )


def refuse(rows: pl.DataFrame, wrong: pl.Expr, message: str) -> None:
    """Stop at the first wrong row. The message may name its columns in braces."""
    if (found := rows.filter(wrong)).height:
        row = found.row(0, named=True)
        raise InputError(f"{row['source']}:{row['line']}: {message.format_map(row)}")


def read(kind: Kind, table: Table, year: int | None, context: Context) -> pl.DataFrame:
    """All the kind's columns, with EIS's codes, and each row's `source` and `line`."""
    fields = kind.fields(table)
    if lacked := kind.lacked(table):
        raise InputError(
            f"{table.label}: there is no column {' or '.join(lacked)}. A table of {kind.name} needs "
            f"{', '.join(kind.required)}. If yours has other names, pass --columns YOURS=OURS."
        )
    _name_unread(table, kind, fields, context)
    rows = pl.concat(table.blocks(fields, percents=PERCENTS), how="diagonal").with_columns(source=pl.lit(table.label))
    absent = (name for name in kind.optional if name not in rows.columns)
    rows = rows.with_columns(pl.lit(None, FIELDS[name].dtype).alias(name) for name in absent)
    for name in kind.required:
        zero = ", with 0 for none" * (rows[name].dtype == pl.Float64)
        refuse(rows, pl.col(name).is_null(), f"{name} is empty. Fill it in{zero}, or delete the row.")
    for name in (column.name for column in rows if column.dtype == pl.Float64):
        refuse(rows, ~pl.col(name).is_finite() | (pl.col(name) < 0), f"{name} is {{{name}}}. Give a number from 0 up.")
    rows = _coded(_of_year(rows, year) if "year" in kind.optional else rows, context)
    if kind.key:
        repeated = ~pl.struct(kind.key).is_first_distinct()
        refuse(rows, repeated, f"an earlier row has the same {', '.join(kind.key)}. Delete one, or add them up.")
    return rows


def _name_unread(table: Table, kind: Kind, fields: Mapping[str, Field], context: Context) -> None:
    """A misspelled key would widen its rows to every county, so a near miss stops the job."""
    absent = [name for name in kind.optional if all(field.name != name for field in fields.values())]
    unread = [column for column in table.columns if column not in fields and fold(column) not in {*_REMARKS, "county"}]
    for column in unread:
        close = difflib.get_close_matches(column.lower(), absent, 1, 0.75) or [
            n for n in absent if fold(n) in fold(column)
        ]
        if close or (fold(column) in ("state", "year", "period") and kind is not SHARES):
            remedy = f"Did you mean {close[0]!r}? Rename it" if close else f"A table of {kind.name} has none. Remove it"
            raise InputError(f"{table.label}: the column {column!r} is unknown. {remedy}.")
    names = [column for column in table.columns if fold(column) == "countyname"]
    if names and "county" in absent and kind in (FACTORS, CONTROLS):
        raise InputError(f"{table.label}: {names[0]!r} names counties. Add a column county with their FIPS codes.")
    if unread and kind is CONTROLS:  # any further percentage would change the reduction
        raise InputError(
            f"{table.label}: the column {unread[0]!r} is unknown. A table of controls has "
            f"{', '.join((*kind.required, *kind.optional))} and comment. Rename it, or remove it."
        )
    if unread:
        context.notice(f"{table.label}: taken for remarks, as {kind.name} has no such column: {', '.join(unread)}.")
    if usual := [f"{column} as {field.name}" for column, field in fields.items() if fold(column) != fold(field.name)]:
        context.notice(f"{table.label}: read the column {', '.join(usual)}.")


def _of_year(rows: pl.DataFrame, year: int | None) -> pl.DataFrame:
    held = rows["year"].drop_nulls().unique().sort().to_list()
    if (year is None and held[1:]) or (year and held and year not in held):
        raise InputError(
            f"{rows['source'][0]} is of {' and '.join(map(str, held))}. Choose one year of it with --year."
        )
    return rows.filter(pl.col("year").fill_null(year) == year) if year else rows


def _coded(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    def translated(column: str, read: Callable[[str], str | None], remedy: str, name: str | None = None) -> pl.Expr:
        found: dict[str, str | None] = {}
        for text in rows[column].drop_nulls().unique(maintain_order=True):
            try:
                found[text], problem = read(text), f"{text!r} is no {column.replace('_', ' ')}. {remedy}"
            except AmbiguousError as error:
                found[text], problem = None, str(error)
            if found[text] is None:
                refuse(rows, pl.col(column) == text, problem.replace("{", "{{").replace("}", "}}"))
        if name is None and (words := [f"{text} as {code}" for text, code in found.items() if code != text]):
            context.notice(f"{rows['source'][0]}: read {', '.join(words)}.")
        return pl.col(column).replace_strict(found, default=None, return_dtype=pl.String).alias(name or column)

    search, pollutants = "`moves-etl codes search TEXT` finds a code.", code_list(context, "pollutant")["code"]
    readers: dict[str, Callable[[str], str | None]] = {
        "pollutant": lambda text: text if text in pollutants else code_of("pollutant", text),
        "activity_unit": _yearly_unit,
        "state": _states().get,
    }
    columns = [translated(name, read, search) for name, read in readers.items() if name in rows.columns]
    if "factor_unit" in rows.columns:
        remedy = "Write a mass for a unit of activity, such as LB/E3GAL."
        parts = (("factor_numerator", 0), ("factor_denominator", 1))
        columns += [translated("factor_unit", partial(_factor_unit, at=at), remedy, name) for name, at in parts]
    rows = rows.with_columns(columns)
    known = pl.col("county").is_in(code_list(context, "county")["code"].implode())
    refuse(rows, ~known, "there is no county {county}. Write its five-digit FIPS code.")
    refuse(rows, ~pl.col("scc").str.contains("^[0-9]{10}$"), "{scc} is no nonpoint SCC, which has ten digits.")
    of_county = pl.col("county").str.head(2)
    if "state" not in rows.columns:
        return rows.with_columns(state=of_county)
    refuse(rows, pl.coalesce("county", "state").is_null(), "the row has no county and no state. Give one of them.")
    refuse(rows, of_county != pl.col("state"), "county {county} is not in the state {state}. Correct one.")
    whole = pl.col("county").str.ends_with("000")  # how EPA writes a state in a county's place
    return rows.with_columns(state=pl.coalesce(of_county, "state"), county=pl.when(~whole).then("county"))


def _states() -> dict[str, str]:
    rows = built_in("state")["code", "usps", "name"].rows()
    spellings = ((code, text) for code, *texts in rows for text in (code, code.lstrip("0"), *texts))
    return {case(text): code for code, text in spellings for case in (str, str.upper, str.lower)}


def _yearly_unit(text: str) -> str | None:
    unit, per = unit_and_time(text)
    return unit if per != "day" else None


def _factor_unit(text: str, at: int) -> str | None:
    mass, _, per = text.replace(" per ", "/").partition("/")
    units = code_of("unit", mass.strip()), _yearly_unit(per.strip())
    return units[at] if units[0] and units[1] and measure_of(units[0])[0] == "mass" else None
