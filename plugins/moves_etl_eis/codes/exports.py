"""Reads an export into the columns of its list. Each row keeps its `place`, for messages."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import FIELDS, Field, InputError, Table
from moves_etl.domain.codes.lists import BOUNDS, built_in
from moves_etl.domain.fields import fold
from moves_etl_eis.codes.recognition import EXPORTS, PLAIN_KEYS, first_of
from moves_etl_eis.codes.reference import ONLY_IMPORTED

_NAMES = ("name", "pollutant name", "county name", "state name", "short name", "description")
_STATES = ("state code", "state fips", "state fips code", "fips state code", "state")
_FACTS = {
    Field("last_year", "integer"): ("last inventory year", "last year"),
    Field("successor", "code"): ("map to", "successor"),
    Field("category"): ("data category", "category"),
    Field("needs_activity"): ("activity value required", "activity required", "needs activity"),
    Field("option_group"): ("option group",),
    Field("option_set"): ("option set",),
    Field("kind"): ("pollutant type",),
    Field("usps", "code"): ("usps code", "usps"),
    Field("name"): _NAMES,
}
_TRUTHS = dict.fromkeys(("yes", "y", "true", "t", "1"), True) | dict.fromkeys(("no", "n", "false", "f", "0"), False)
_FORMS = {"county": "[0-9]{5}", "state": "[0-9]{2}", "tribe": "[0-9]{3}", "scc": "[0-9A-Z]{8}|[0-9A-Z]{10}"}
_CENSUS_DIGITS = {"tract": 11, "block": 15}
_CODE = pl.col("code")


def refuse(wrong: pl.DataFrame, message: str) -> None:
    """Stop at the first of these rows. The message may name its columns in braces."""
    if wrong.height:
        raise InputError(("{place}: " + message).format_map(wrong.row(0, named=True)))


def read_export(name: str, tables: Sequence[Table]) -> list[pl.DataFrame]:
    """The rows of all the tables that were given for one list."""
    if name == "pollutant_group":
        return [_groups(tables)]
    return [_limits(table) if name == "limits" else _codes(table, name) for table in tables]


def _read(table: Table, fields: dict[str, Field], required: Sequence[str]) -> pl.DataFrame:
    rows = table.read(fields)
    if absent := [column for column in required if column not in rows.columns]:
        raise InputError(f"{table.label}: there is no column {absent[0]!r}. Give the column that heading.")
    if rows.is_empty():
        raise InputError(f"{table.label}: the list has no rows. Export it again.")
    rows = rows.with_columns(place=pl.lit(f"{table.label}:") + pl.col("line").cast(pl.String)).drop("line")
    for column in required:
        refuse(rows.filter(pl.col(column).is_null()), f"the {column} is empty. Fill it in, or delete the row.")
    return rows


def _codes(table: Table, name: str) -> pl.DataFrame:
    export = EXPORTS[name]
    held = [] if name in ONLY_IMPORTED else built_in(name).columns
    # Beside `code`, a county export's "county code" is only the part within its state.
    headers = ("code", *export.keys, "geoid") if name not in _CENSUS_DIGITS else (*export.keys, *PLAIN_KEYS)
    fields = {first_of(table, headers) or "code": Field("code", "code", digits=export.digits)}
    extras: dict[Field, tuple[str, ...]] = {Field("status"): ("status",)} if held else {}
    extras |= {Field("sector"): ("sector",)} if name == "scc" else {}
    extras |= {Field("state", "code", digits=2): _STATES} if name == "county" else {}
    for field, spellings in ({field: _FACTS[field] for field in _FACTS if field.name in held} | extras).items():
        if header := first_of(table, spellings):
            fields[header] = attrs.evolve(field, digits=export.digits) if field.name == "successor" else field
    rows = _read(table, fields, ["code"])
    if "state" in rows.columns:  # no state is 00, so such a code has only the county's three digits
        whole = pl.coalesce(pl.col("state") + _CODE.str.tail(3), _CODE)
        rows = rows.with_columns(code=pl.when(_CODE.str.starts_with("00")).then(whole).otherwise(_CODE))
    if digits := _CENSUS_DIGITS.get(name):
        rows = rows.with_columns(_CODE.str.replace(f"^([0-9]{{{digits - 1}}})$", "0$1"))
    if name in _FORMS:
        wrong = ~_CODE.str.contains(f"^(?:{_FORMS[name]})$") | (_CODE.str.starts_with("00") & (name == "county"))
        refuse(rows.filter(wrong), f"{{code!r}} is not a valid {name} code. Correct it, or delete the row.")
    if held:
        _refuse_doubtful_years(rows, name)
        rows = _with_successors_as_codes(rows)
    rows = _scc_facts(rows) if name == "scc" else rows
    return rows.drop("status", "sector", "state", strict=False)


def _refuse_doubtful_years(rows: pl.DataFrame, name: str) -> None:
    if "last_year" not in rows.columns:
        rows = rows.join(built_in(name).select("code", "last_year"), "code", how="left", maintain_order="left")
    year = pl.col("last_year")
    refuse(rows.filter(~year.is_between(1900, 9999)), "the last inventory year is {last_year}. Give four digits.")
    if "status" in rows.columns:
        refuse(
            rows.filter(pl.col("status").str.to_lowercase().is_in(["retired", "inactive"]), year.is_null()),
            "{code} is retired, but has no last inventory year. Export the list with that column, or fill it in.",
        )


def _with_successors_as_codes(rows: pl.DataFrame) -> pl.DataFrame:
    """EPA's control measures give their successor by its description."""
    if not {"successor", "name", "last_year"} <= set(rows.columns):
        return rows
    active = rows.filter(pl.col("last_year").is_null()).select(pl.col("name").str.to_lowercase(), "code").unique()
    active = active.drop_nulls().filter(pl.col("name").is_unique())
    named = pl.col("successor").str.to_lowercase().replace_strict(active["name"], active["code"], default=None)
    return rows.with_columns(successor=pl.coalesce(named, "successor"))


def _scc_facts(rows: pl.DataFrame) -> pl.DataFrame:
    if "category" in rows.columns:
        rows = rows.with_columns(pl.col("category").str.replace_all("[- ]", "").str.to_titlecase())
    if "sector" in rows.columns:
        rows = rows.with_columns(burns_fuel=pl.col("sector").str.contains("(?i)^fuel comb").fill_null(False))
    if "needs_activity" in rows.columns:
        said = pl.col("needs_activity").str.to_lowercase().fill_null("no")
        refuse(rows.filter(~said.is_in(list(_TRUTHS))), "{needs_activity!r} must be Yes or No.")
        rows = rows.with_columns(said.replace_strict(_TRUTHS))
    return rows


def _limits(table: Table) -> pl.DataFrame:
    fields = {header: FIELDS[name] for name in ("scc", "pollutant", "unit") for header in EXPORTS[name].keys}
    fields |= {bound: Field(bound, "number") for bound in BOUNDS}
    known = set(map(fold, [*fields, *_NAMES, "", "comment", "comments", "note", "notes"]))
    # A misspelled bound would be no limit, and a county's limit would hold everywhere.
    unknown = [column for column in table.columns if fold(column) not in known]
    if unknown or not first_of(table, BOUNDS):
        fault = f"the column {unknown[0]!r} is unknown" if unknown else "no column gives a limit"
        raise InputError(f"{table.label}: {fault}. Limits have scc, pollutant and any of {', '.join(BOUNDS)}.")
    rows = _read(table, fields, ["scc", "pollutant"]).with_columns(pl.col("pollutant").str.to_uppercase())
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(bound) for bound in BOUNDS if bound not in rows.columns)
    if "unit" in rows.columns:
        other = ~pl.col("unit").str.to_uppercase().is_in(["TON", "TONS"])
        refuse(rows.filter(other), "the unit is {unit}. Give limits in short tons a year (TON).")
    for bound in BOUNDS:
        refuse(rows.filter(~pl.col(bound).is_finite()), f"{bound} is not a number. Leave it empty for no limit.")
    for band in ("critical", "moderate"):
        crossed = pl.col(f"{band}_min") > pl.col(f"{band}_max")
        refuse(rows.filter(crossed), f"{band}_min is above {band}_max. Correct one of them.")
    return rows.select("scc", "pollutant", *BOUNDS, "place")


def _groups(tables: Sequence[Table]) -> pl.DataFrame:
    """One of EPA's tables gives each group's total pollutant, and the other its members."""
    if sorted(table.has("pollutant group id") for table in tables) != [False, True]:
        raise InputError(
            f"{tables[0].label}: pollutant groups need two tables, imported together: the groups (id, description, "
            "pollutant_code) and their members (pollutant_code, pollutant_group_id)."
        )
    totals, members = sorted(tables, key=lambda table: table.has("pollutant group id"))
    group = Field("group", "code")
    groups = _read(totals, {"id": group, "pollutant code": Field("part_of", "code")}, ["group", "part_of"])
    rows = _read(members, {"pollutant group id": group, "pollutant code": Field("code", "code")}, ["group", "code"])
    rows = rows.join(groups.drop("place"), "group", how="left", maintain_order="left")
    refuse(rows.filter(pl.col("part_of").is_null()), "group {group} is not among the groups. Export both again.")
    return rows.drop("group")
