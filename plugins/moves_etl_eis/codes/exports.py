"""Reads an export into the columns of its list. Each row keeps its `source` and `line`, for messages."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import FIELDS, Field, InputError, Table
from moves_etl.domain.codes.lists import BOUNDS, built_in, join_state_and_county
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_eis.codes.recognition import EXPORT_FORMS, PLAIN_KEYS, find_heading
from moves_etl_eis.codes.reference import ONLY_IMPORTED

_NAME_HEADINGS = ("name", "pollutant name", "county name", "state name", "short name", "description")
_STATE_HEADINGS = ("state code", "state fips", "state fips code", "fips state code", "state")
_REMARK_HEADINGS = ("", "comment", "comments", "note", "notes")
# The headings under which an export may give each column of a list.
_HEADINGS_BY_FIELD = {
    Field("last_year", "integer"): ("last inventory year", "last year"),
    Field("successor", "code"): ("map to", "successor"),
    Field("category"): ("data category", "category"),
    Field("needs_activity"): ("activity value required", "activity required", "needs activity"),
    Field("option_group"): ("option group",),
    Field("option_set"): ("option set",),
    Field("kind"): ("pollutant type",),
    Field("usps", "code"): ("usps code", "usps"),
    Field("name"): _NAME_HEADINGS,
}
_ANSWERS = dict.fromkeys(("yes", "y", "true", "t", "1"), True) | dict.fromkeys(("no", "n", "false", "f", "0"), False)
_CODE_PATTERNS = {"county": "[0-9]{5}", "state": "[0-9]{2}", "tribe": "[0-9]{3}", "scc": "[0-9A-Z]{8}|[0-9A-Z]{10}"}
_CENSUS_DIGITS = {"tract": 11, "block": 15}
_CODE = pl.col("code")


def read_exports(name: str, tables: Sequence[Table]) -> list[pl.DataFrame]:
    """The rows of all the tables that were given for one list."""
    if name == "pollutant_group":
        return [_read_pollutant_groups(tables)]
    if name == "limits":
        return [_read_limits(table) for table in tables]
    return [_read_codes(table, name) for table in tables]


def _read_rows(table: Table, fields: dict[str, Field], required: Sequence[str]) -> pl.DataFrame:
    rows = table.read(fields)
    if missing_columns := [column for column in required if column not in rows.columns]:
        raise InputError(f"{table.label}: there is no column {missing_columns[0]!r}. Give the column that heading.")
    if rows.is_empty():
        raise InputError(f"{table.label}: the list has no rows. Export it again.")
    rows = rows.with_columns(source=pl.lit(table.label))
    for column in required:
        refuse_row(rows, pl.col(column).is_null(), f"the {column} is empty. Fill it in, or delete the row.")
    return rows


def _read_codes(table: Table, name: str) -> pl.DataFrame:
    rows = _read_rows(table, _choose_fields(table, name), ["code"])
    if "state" in rows.columns:
        rows = rows.with_columns(code=join_state_and_county(pl.col("state"), _CODE))
    if name in _CENSUS_DIGITS:  # a spreadsheet takes the leading zero from a state's code
        one_digit_short = f"^([0-9]{{{_CENSUS_DIGITS[name] - 1}}})$"
        rows = rows.with_columns(_CODE.str.replace(one_digit_short, "0$1"))
    if name in _CODE_PATTERNS:
        is_invalid = ~_CODE.str.contains(f"^(?:{_CODE_PATTERNS[name]})$")
        if name == "county":
            is_invalid |= _CODE.str.starts_with("00")
        refuse_row(rows, is_invalid, f"{{code!r}} is not a valid {name} code. Correct it, or delete the row.")
    if name not in ONLY_IMPORTED:
        _refuse_unclear_retirements(rows, name)
        rows = _translate_named_successors(rows)
    if name == "scc":
        rows = _normalize_scc_columns(rows)
    return rows.drop("status", "sector", "state", strict=False)


def _choose_fields(table: Table, name: str) -> dict[str, Field]:
    """The field of each heading that is read: the code, and the columns that the built-in list has."""
    form = EXPORT_FORMS[name]
    # Beside `code`, a county export's "county code" is only the part within its state.
    key_headings = (*form.keys, *PLAIN_KEYS) if name in _CENSUS_DIGITS else ("code", *form.keys, "geoid")
    fields = {find_heading(table, key_headings) or "code": Field("code", "code", digits=form.digits)}
    if name in ONLY_IMPORTED:
        return fields
    wanted = {field: headings for field, headings in _HEADINGS_BY_FIELD.items() if field.name in built_in(name).columns}
    wanted[Field("status")] = ("status",)
    if name == "scc":
        wanted[Field("sector")] = ("sector",)
    if name == "county":
        wanted[Field("state", "code", digits=2)] = _STATE_HEADINGS
    for field, headings in wanted.items():
        if heading := find_heading(table, headings):
            fields[heading] = attrs.evolve(field, digits=form.digits) if field.name == "successor" else field
    return fields


def _refuse_unclear_retirements(rows: pl.DataFrame, name: str) -> None:
    if "last_year" not in rows.columns:
        rows = rows.join(built_in(name).select("code", "last_year"), "code", how="left", maintain_order="left")
    last_year = pl.col("last_year")
    refuse_row(rows, ~last_year.is_between(1900, 9999), "the last inventory year is {last_year}. Give four digits.")
    if "status" in rows.columns:
        is_retired = pl.col("status").str.to_lowercase().is_in(["retired", "inactive"])
        refuse_row(
            rows,
            is_retired & last_year.is_null(),
            "{code} is retired, but has no last inventory year. Export the list with that column, or fill it in.",
        )


def _translate_named_successors(rows: pl.DataFrame) -> pl.DataFrame:
    """EPA's control measures give their successor by its description."""
    if not {"successor", "name", "last_year"} <= set(rows.columns):
        return rows
    active = rows.filter(pl.col("last_year").is_null()).select(pl.col("name").str.to_lowercase(), "code").unique()
    active = active.drop_nulls().filter(pl.col("name").is_unique())
    code_of_name = pl.col("successor").str.to_lowercase().replace_strict(active["name"], active["code"], default=None)
    return rows.with_columns(successor=pl.coalesce(code_of_name, "successor"))


def _normalize_scc_columns(rows: pl.DataFrame) -> pl.DataFrame:
    if "category" in rows.columns:
        rows = rows.with_columns(pl.col("category").str.replace_all("[- ]", "").str.to_titlecase())
    if "sector" in rows.columns:
        rows = rows.with_columns(burns_fuel=pl.col("sector").str.contains("(?i)^fuel comb").fill_null(False))
    if "needs_activity" in rows.columns:
        answer = pl.col("needs_activity").str.to_lowercase().fill_null("no")
        refuse_row(rows, ~answer.is_in(list(_ANSWERS)), "{needs_activity!r} must be Yes or No.")
        rows = rows.with_columns(answer.replace_strict(_ANSWERS))
    return rows


def _read_limits(table: Table) -> pl.DataFrame:
    fields = {heading: FIELDS[name] for name in ("scc", "pollutant", "unit") for heading in EXPORT_FORMS[name].keys}
    fields |= {bound: Field(bound, "number") for bound in BOUNDS}
    _refuse_unknown_limit_columns(table, list(fields))
    rows = _read_rows(table, fields, ["scc", "pollutant"]).with_columns(pl.col("pollutant").str.to_uppercase())
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(bound) for bound in BOUNDS if bound not in rows.columns)
    if "unit" in rows.columns:
        is_in_tons = pl.col("unit").str.to_uppercase().is_in(["TON", "TONS"])
        refuse_row(rows, ~is_in_tons, "the unit is {unit}. Give limits in short tons a year (TON).")
    for bound in BOUNDS:
        refuse_row(rows, ~pl.col(bound).is_finite(), f"{bound} is not a number. Leave it empty for no limit.")
    for band in ("critical", "moderate"):
        is_reversed = pl.col(f"{band}_min") > pl.col(f"{band}_max")
        refuse_row(rows, is_reversed, f"{band}_min is above {band}_max. Correct one of them.")
    return rows.select("scc", "pollutant", *BOUNDS, "source", "line")


def _refuse_unknown_limit_columns(table: Table, used_headings: list[str]) -> None:
    """A misspelled bound would be no limit, and a county's limit would hold everywhere."""
    known_headings = set(map(fold, [*used_headings, *_NAME_HEADINGS, *_REMARK_HEADINGS]))
    unknown = [column for column in table.columns if fold(column) not in known_headings]
    if unknown or not find_heading(table, BOUNDS):
        fault = f"the column {unknown[0]!r} is unknown" if unknown else "no column gives a limit"
        raise InputError(f"{table.label}: {fault}. Limits have scc, pollutant and any of {', '.join(BOUNDS)}.")


def _read_pollutant_groups(tables: Sequence[Table]) -> pl.DataFrame:
    """One of EPA's tables gives each group's total pollutant, and the other its members."""
    member_tables = [table for table in tables if table.has("pollutant group id")]
    group_tables = [table for table in tables if not table.has("pollutant group id")]
    if len(member_tables) != 1 or len(group_tables) != 1:
        raise InputError(
            f"{tables[0].label}: pollutant groups need two tables, imported together: the groups (id, description, "
            "pollutant_code) and their members (pollutant_code, pollutant_group_id)."
        )
    group = Field("group", "code")
    group_fields = {"id": group, "pollutant code": Field("part_of", "code")}
    member_fields = {"pollutant group id": group, "pollutant code": Field("code", "code")}
    groups = _read_rows(group_tables[0], group_fields, ["group", "part_of"])
    members = _read_rows(member_tables[0], member_fields, ["group", "code"])
    rows = members.join(groups.select("group", "part_of"), "group", how="left", maintain_order="left")
    refuse_row(rows, pl.col("part_of").is_null(), "group {group} is not among the groups. Export both again.")
    return rows.drop("group")
