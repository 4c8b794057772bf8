"""Scales, moves and splits the rows of an inventory, in all its tables. `Dataset` offers these as methods.

A table follows an operation where it has the columns that choose the rows. Activity has no pollutant, so what is done
to one pollutant leaves the activity as it is.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from itertools import combinations

import attrs
import polars as pl

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.fields import dtype_of, find_field
from moves_etl.domain.plugin_dimensions import all_dimension_names
from moves_etl.domain.sccs import parse_vehicles, scc_model
from moves_etl.errors import InputError, PluginError
from moves_etl.model.cells import (
    Tables,
    add_null_columns,
    drop_orphans,
    list_cell_columns,
    list_components,
    merge_tables,
    refuse_repeated_records,
)
from moves_etl.model.inventory_tables import AMOUNTS, INVENTORY_TABLES

Factor = float | pl.Expr | pl.DataFrame
SHARE_TOLERANCE = 1e-4
_ACCOUNT = {"pollutant", "period", "unit"}  # mass that changes one of these changes its line in the ledger
_FACTOR, _SHARE, _CHOSEN, _ORIGIN = "scale by", "share of the row", "is chosen", "first SCC"
_CELL = ("county", "scc", "year", "period", "pollutant")


@attrs.frozen(eq=False)
class Operation:
    """What was done, for the pipeline. `reason` is None where no line of the ledger changes."""

    before: pl.DataFrame
    after: pl.DataFrame
    reason: str | None
    changes_county: bool = False
    notices: tuple[str, ...] = ()


def scale_rows(
    tables: Tables, factor: Factor, where: pl.Expr | None, default: float | None, activity: bool, reason: str
) -> tuple[Tables, Operation]:
    tables = _state_year(tables, _list_columns(where, factor))
    columns = _require_columns(tables, _list_columns(where, factor))
    _refuse_undecided(tables["emissions"], where)
    if isinstance(factor, pl.DataFrame):
        factor = _read_factors(factor)
    names = [name for name in AMOUNTS if name in tables and AMOUNTS[name] in tables[name].columns]
    names = [name for name in names if name == "emissions" or (activity and _follows(tables, name, columns))]
    scaled = {}
    for name in names:
        rows = _attach_factors(_add_keys(tables[name], name, columns), factor, where, default)
        if name == "emissions":
            _require_factors(rows)
        amounts = [AMOUNTS[name]]
        if name == "emissions" and "periods" not in names and "factor" in rows.columns:
            amounts.append("factor")  # so that emissions stay the product of the activity and their factor
        scaled[name] = rows.with_columns(pl.col(amounts) * pl.col(_FACTOR).fill_null(1.0)).select(tables[name].columns)
    return {**tables, **scaled}, Operation(tables["emissions"], scaled["emissions"], reason)


def move_rows(
    tables: Tables, targets: Mapping[str, object], where: pl.Expr | None, reason: str
) -> tuple[Tables, Operation]:
    if not targets:
        raise PluginError("move needs a new value, such as move(year=2030).")
    values = {
        name: value if isinstance(value, pl.Expr) else pl.lit(value, dtype_of(name)) for name, value in targets.items()
    }
    tables = _state_year(tables, {*values, *_list_columns(where, *values.values())})
    columns = _require_columns(tables, _list_columns(where, *values.values()))
    _refuse_undecided(tables["emissions"], where)
    moved = {}
    for name in list_components(tables):
        held_targets = _list_held_targets(tables, name, values)
        if held_targets and _follows(tables, name, columns):
            rows = _add_keys(_mark_origins(tables[name], name, values), name, [*columns, *held_targets])
            rows = add_null_columns(rows, held_targets).with_columns(_choose(where).alias(_CHOSEN))
            new_values = {target: pl.when(_CHOSEN).then(values[target]).otherwise(target) for target in held_targets}
            moved[name] = rows.with_columns(**new_values).drop(_CHOSEN)
    return _settle(tables, moved, values, reason)


def split_rows(tables: Tables, shares: pl.DataFrame, where: pl.Expr | None, reason: str) -> tuple[Tables, Operation]:
    tables = _state_year(tables, {*shares.columns, *_list_columns(where)})
    file = next(iter(add_null_columns(shares, ["source"])["source"]), None)
    keys, targets, shares = _read_shares(shares, tables["emissions"])
    columns = _require_columns(tables, {*keys, *_list_columns(where)})
    _refuse_undecided(tables["emissions"], where)
    new_columns = [target for target in targets if not _has_values(tables["emissions"], target)]
    parts = {}
    for name in list_components(tables):
        held_targets = _list_held_targets(tables, name, targets)
        if not held_targets or not _follows(tables, name, columns):
            continue
        rows = _add_keys(_mark_origins(tables[name], name, targets), name, columns)
        rows = add_null_columns(rows, held_targets).with_columns(_choose(where).alias(_CHOSEN))
        rows = rows.join(shares, on=[*keys, _CHOSEN], how="left", nulls_equal=True, maintain_order="left_right")
        if name == "emissions" and new_columns:
            _require_shares(rows, keys, new_columns[0], file)
        rows = rows.with_columns(pl.coalesce(f"to_{target}", target).alias(target) for target in held_targets)
        if AMOUNTS.get(name) in rows.columns:
            rows = rows.with_columns(pl.col(AMOUNTS[name]) * pl.col(_SHARE).fill_null(1.0))
        parts[name] = rows.drop(column for column in shares.columns if column not in keys)
    return _settle(tables, parts, targets, reason)


def _list_columns(*choices: object) -> set[str]:
    """The columns that conditions, values and tables of factors look at."""
    columns: set[str] = set()
    for choice in choices:
        if isinstance(choice, pl.Expr):
            columns.update(choice.meta.root_names())
        elif isinstance(choice, pl.DataFrame):
            columns.update(set(choice.columns) - {"factor", "source", "line"})
    return columns


def _require_columns(tables: Tables, columns: Collection[str]) -> list[str]:
    key = INVENTORY_TABLES["emissions"].key
    for column in sorted(columns):
        if column not in tables["emissions"].columns and column not in key:
            asking = f'Return ["{column}"] from needs(). If the source does not have it, choose by "scc".'
            remedy = asking if column in all_dimension_names() else "Check its name."
            raise PluginError(f"The emissions have no column {column!r} to choose rows by. {remedy}")
    return sorted(columns)


def _refuse_undecided(emissions: pl.DataFrame, where: pl.Expr | None) -> None:
    """A row that is not broken out by a dimension of its own model may hold some of what a condition chooses."""
    columns = _list_columns(where)
    for dimension in DIMENSIONS:
        if where is not None and dimension.name in columns:
            rows = _add_keys(emissions, "emissions", [*columns, "scc"])
            is_blank = pl.col(dimension.name).is_null() & scc_model(pl.col("scc")).is_in(dimension.models)
            undecided = rows.filter(is_blank, where.is_null())
            if undecided.height:
                place = _name_cell(undecided.row(0, named=True), _CELL)
                raise InputError(f"{place} is not broken out by {dimension.name}. Fill that in, or choose by SCC.")


def _state_year(tables: Tables, columns: Collection[str]) -> Tables:
    """A submission has its year in its header. Where the year matters, its rows get it."""
    if "emissions" not in tables:
        tables = {**tables, "emissions": add_null_columns(pl.DataFrame(), INVENTORY_TABLES["emissions"].required)}
    years = add_null_columns(tables.get("header", pl.DataFrame()), ["year"])["year"].drop_nulls().unique()
    if "year" not in columns or len(years) != 1:
        return tables
    year = pl.col("year").fill_null(years[0])
    dated = {name: add_null_columns(tables[name], ["year"]).with_columns(year) for name in AMOUNTS if name in tables}
    return {**tables, **dated}


def _follows(tables: Tables, name: str, columns: Iterable[str]) -> bool:
    return set(columns) <= {*tables[name].columns, *INVENTORY_TABLES[name].key}


def _add_keys(rows: pl.DataFrame, name: str, columns: Iterable[str]) -> pl.DataFrame:
    return add_null_columns(rows, [column for column in columns if column in INVENTORY_TABLES[name].key])


def _choose(where: pl.Expr | None) -> pl.Expr:
    return pl.lit(True) if where is None else where.fill_null(False)


def _has_values(rows: pl.DataFrame, column: str) -> bool:
    return column in rows.columns and (rows.is_empty() or rows[column].count() > 0)


def _name_cell(row: Mapping[str, object], columns: Iterable[str]) -> str:
    return ", ".join(f"{column} {row[column]}" for column in columns if row.get(column) is not None) or "every row"


def _cast_keys(rows: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """The named columns in the types of their fields. A county that was read as a number gets its zeros back."""
    columns = []
    for column, field_name in names.items():
        field = find_field(field_name)
        if field and rows.schema[column] != field.dtype:
            values = pl.col(column).cast(field.dtype)
            columns.append(values.str.zfill(field.digits) if field.digits else values)
    return rows.with_columns(columns)


def _read_factors(factors: pl.DataFrame) -> pl.DataFrame:
    keys = sorted(_list_columns(factors))
    if "factor" not in factors.columns or not keys:
        raise PluginError("A table for scale needs the column `factor`, and a key such as `county`.")
    factors = _cast_keys(factors.select(*keys, pl.col("factor").alias(_FACTOR)), {key: key for key in keys})
    repeated = factors.filter(factors.select(keys).is_duplicated())
    if repeated.height:
        raise InputError(f"The factors have {_name_cell(repeated.row(0, named=True), keys)} twice. Keep one row.")
    return factors


def _attach_factors(rows: pl.DataFrame, factor: Factor, where: pl.Expr | None, default: float | None) -> pl.DataFrame:
    if isinstance(factor, pl.DataFrame):
        keys = [column for column in factor.columns if column != _FACTOR]
        rows = rows.join(factor, on=keys, how="left", nulls_equal=True, maintain_order="left")
        factor = pl.col(_FACTOR)
    value = (factor if isinstance(factor, pl.Expr) else pl.lit(factor)).cast(pl.Float64)
    value = value if default is None else value.fill_null(default)
    return rows.with_columns(pl.when(_choose(where)).then(value).otherwise(1.0).alias(_FACTOR))


def _require_factors(rows: pl.DataFrame) -> None:
    factor = pl.col(_FACTOR)
    wrong = rows.filter(~(factor.is_finite() & (factor >= 0)).fill_null(False))
    if wrong.is_empty():
        return
    row = wrong.row(0, named=True)
    if row[_FACTOR] is None:
        raise InputError(f"There is no factor for {_name_cell(row, _CELL)}. Add one, or call scale with default=1.")
    raise InputError(f"The factor for {_name_cell(row, _CELL)} is {row[_FACTOR]}. Give a number of 0 or more.")


def _read_shares(shares: pl.DataFrame, emissions: pl.DataFrame) -> tuple[list[str], list[str], pl.DataFrame]:
    """The columns that match rows, those that get new values, and the shares with each of the latter as `to_NAME`."""
    amounts = [column for column in ("share", "weight") if column in shares.columns]
    others = [column for column in shares.columns if column not in (*amounts, "source", "line")]
    keys = [column for column in others if _has_values(emissions, column) or column == "county"]
    targets = {column: column.removeprefix("to_") for column in others if column not in keys}
    if len(amounts) != 1:
        raise PluginError("A table for split needs one column of amounts: `share` or `weight`.")
    if not targets:
        raise PluginError(
            "A table for split needs a target: a column that the emissions do not fill, or one such as `to_scc`. "
            f"They fill {', '.join(keys) or 'no column of it'}. If the source is split already, leave this step out."
        )
    shares = _cast_keys(shares, {key: key for key in keys} | targets)
    amount = pl.col(amounts[0]).cast(pl.Float64)
    shares = shares.with_columns(pl.lit(True).alias(_CHOSEN))
    total = amount.sum().over(*keys, _CHOSEN)
    faults = {
        "has an empty or negative share": ~(amount.is_finite() & (amount >= 0)).fill_null(False),
        "has a row with no target": pl.any_horizontal(pl.col(list(targets)).is_null()),
        "has a target twice": pl.struct(others).is_duplicated(),
        "has only shares of 0": total == 0,
    }
    if amounts == ["share"]:
        faults["has shares that do not add up to 1, but to {total:g}"] = (total - 1).abs() > SHARE_TOLERANCE
    for fault, condition in faults.items():
        wrong = shares.with_columns(total.alias(_SHARE)).filter(condition)
        if wrong.height:
            row = wrong.row(0, named=True)
            place = f"{row['source']}:{row.get('line')}: " if row.get("source") else ""
            fault = fault.format(total=row[_SHARE])
            raise InputError(f"{place}In the shares, {_name_cell(row, keys)} {fault}. Correct them.")
    named_targets = [pl.col(column).alias(f"to_{target}") for column, target in targets.items()]
    shares = shares.select(*keys, _CHOSEN, *named_targets, (amount / total).alias(_SHARE))
    return keys, list(targets.values()), shares.filter(pl.col(_SHARE) > 0)


def _require_shares(rows: pl.DataFrame, keys: Iterable[str], target: str, file: str | None) -> None:
    unmatched = rows.filter(_CHOSEN, pl.col(_SHARE).is_null())
    if unmatched.height:
        place = _name_cell(unmatched.row(0, named=True), keys)
        shares = f"The shares in {file}" if file else "The shares"
        raise InputError(f"{shares} give no {target} for {place}. Add its rows.")


def _list_held_targets(tables: Tables, name: str, targets: Iterable[str]) -> list[str]:
    """Those that a table has, or that break out its amounts. Activity is never broken out by pollutant or process."""
    held = {*tables[name].columns, *INVENTORY_TABLES[name].key}
    not_of_activity = {*INVENTORY_TABLES["emissions"].fields, "process"}
    if name == "emissions":
        return list(targets)
    return [target for target in targets if target in held or (name in AMOUNTS and target not in not_of_activity)]


def _mark_origins(rows: pl.DataFrame, name: str, targets: Collection[str]) -> pl.DataFrame:
    if name == "periods" and "scc" in targets:
        return add_null_columns(rows, ["scc"]).with_columns(pl.col("scc").alias(_ORIGIN))
    return rows


def _settle(
    before: Tables, changed: dict[str, pl.DataFrame], targets: Collection[str], reason: str
) -> tuple[Tables, Operation]:
    """The inventory after rows have moved: with one row for each cell, and a header and states that fit."""
    refuse_repeated_records(before["emissions"])
    notices: list[str] = []
    if "periods" in changed and "scc" in targets:
        changed["periods"] = _drop_repeated_miles(changed["periods"], notices)
    if "county" in targets:
        state = pl.coalesce(pl.col("county").str.head(2), "state")
        changed = {
            name: rows.with_columns(state=state) if "state" in rows.columns else rows for name, rows in changed.items()
        }
    detail = {column for name, rows in changed.items() for column in list_cell_columns(rows, INVENTORY_TABLES[name])}
    tables = {**before, **merge_tables(changed, {*detail, "adjust_factor"}, notices.append)}
    tables = drop_orphans(tables, before["emissions"])
    if "year" in targets:
        tables |= restate_year(tables)
    ledger_reason = reason if _ACCOUNT.intersection(targets) else None
    operation = Operation(before["emissions"], tables["emissions"], ledger_reason, "county" in targets, tuple(notices))
    return tables, operation


def restate_year(tables: Tables) -> dict[str, pl.DataFrame]:
    """The header with the year of the emissions, or with none where they have several."""
    years = tables["emissions"]["year"].drop_nulls().unique()
    if "header" not in tables or "year" not in tables["header"].columns or years.is_empty():
        return {}
    return {"header": tables["header"].with_columns(year=pl.lit(years[0] if len(years) == 1 else None, pl.Int64))}


def _drop_repeated_miles(periods: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    """Two SCCs of the same vehicles, such as exhaust and refueling, each carry all their miles."""
    origins = periods.drop_nulls(["scc", _ORIGIN]).group_by("scc").agg(pl.col(_ORIGIN).unique())
    doubled = sorted(scc for scc, sccs in origins.rows() if any(_share_miles(*pair) for pair in combinations(sccs, 2)))
    if doubled:
        notices.append(f"SCC {', '.join(doubled)} joins SCCs that share their miles, so it is given no activity.")
    return periods.filter(~pl.col("scc").is_in(doubled).fill_null(False)).drop(_ORIGIN)


def _share_miles(scc: str, other_scc: str) -> bool:
    vehicles, other_vehicles = parse_vehicles(scc), parse_vehicles(other_scc)
    if vehicles is None or other_vehicles is None:
        return False
    return all(None in (id, other) or id == other for id, other in zip(vehicles, other_vehicles, strict=True))
