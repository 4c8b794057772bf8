"""The transform that replaces retired codes with their successors."""

from __future__ import annotations

import math

import attrs
import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError, Transform, merge_cells, option
from moves_etl.domain.codes.lists import built_in, code_list
from moves_etl_eis.codes.reference import replacements
from moves_etl_eis.header import agreed_year

_UNITS = ("unit", "activity_unit", "co2e_unit", "factor_numerator", "factor_denominator")
_PLAIN = ("county", "tribe", "country", "scc", "pollutant", "control_measure", "regulation", "material", "method")
_FIELDS = {name: (name,) for name in _PLAIN} | {"unit": (*_UNITS, "parameter_numerator", "parameter_denominator")}
_PERIOD = INVENTORY.tables["periods"].key
# What tells a table's rows apart, beside its key.
_IDENTITY = ("pollutant", "measure", "control_measure", "regulation")
_AMOUNTS = {"emissions": "emissions", "periods": "activity", "activity": "quantity"}
_PLACE, _ROW = "former place", "former row"


@attrs.frozen(kw_only=True)
class Successors(Transform):
    """Replaces codes that were retired before the inventory year with their successors.

    Emissions that land in one cell are added up. A code without a single successor stays, for the checks to report.
    """

    name = "successors"
    lists: tuple[str, ...] = option(tuple(_FIELDS), "The code lists whose retired codes are replaced.")
    year: int | None = option(None, "The inventory year, where the inventory has none.")

    def __attrs_post_init__(self) -> None:
        if unknown := [name for name in self.lists if name not in _FIELDS]:
            raise ValueError(f"lists cannot hold {unknown[0]!r}. Choose from: {', '.join(_FIELDS)}.")

    def gathers(self) -> bool:
        return "county" in self.lists

    def apply(self, data: Dataset, context: Context) -> Dataset:
        year = self._year(data, context)
        # A deletion names what EIS holds under the old code. Under the successor it would delete other data.
        names = [name for name in data.tables if not INVENTORY.is_shared(name) and name != "deletions"]
        changes: dict[str, dict[str, str]] = {}
        for codes in self.lists:
            found = _replacements(codes, year, context)
            used = found.keys() & _values(data, names, codes)
            for old in sorted(used):
                context.notice(f"The retired {codes.replace('_', ' ')} code {old} is replaced by {found[old]}.")
            for old in sorted(found.keys() & _values(data, ["deletions"], codes)):
                context.notice(f"A deletion keeps the retired code {old}, so that it deletes nothing of {found[old]}.")
            changes |= {field: {old: found[old] for old in used} for field in _FIELDS[codes] if used}
        if not changes:
            return data
        _declare(data.table("emissions", "pollutant", "unit"), changes, context)
        tables = {name: _recoded(data.table(name, *INVENTORY.tables[name].key), name, changes) for name in names}
        tables = _without_doubtful_activity(tables, context)
        return data.replace(
            **{name: _joined(rows, name, context).select(data[name].columns) for name, rows in tables.items()}
        )

    def _year(self, data: Dataset, context: Context) -> int:
        from moves_etl_eis.writer import EisWriter

        year = agreed_year(data, context.options(EisWriter).year) or self.year
        if self.year not in (None, year):
            raise InputError(f"successors.year is {self.year}, but the inventory is of {year}. Leave the option out.")
        if year is None:
            raise InputError("successors needs the inventory year: pass --year, or --set successors.year=YEAR.")
        return year


def _replacements(name: str, year: int, context: Context) -> dict[str, str]:
    codes = code_list(context, name)
    found = replacements(codes, year)
    if name != "unit":
        return found
    # No value is converted, so the two units must be known to be the same amount.
    tons, same = dict(codes.select("code", "tons").rows()), dict(built_in("unit").select("code", "successor").rows())
    return {
        old: new
        for old, new in found.items()
        if same.get(old) == new or (tons[old] and tons[new] and math.isclose(tons[old], tons[new]))
    }


def _values(data: Dataset, tables: list[str], codes: str) -> set[str]:
    frames = [data.table(name, *_FIELDS[codes]) for name in tables]
    return {value for rows in frames for field in _FIELDS[codes] for value in rows[field].unique()}


def _declare(emissions: pl.DataFrame, changes: dict[str, dict[str, str]], context: Context) -> None:
    """The ledger is kept by pollutant and unit."""
    for field in ("pollutant", "unit"):
        for old, new in sorted(changes.get(field, {}).items()):
            if (before := emissions.filter(pl.col(field) == old)).height:
                context.change(before, before.with_columns(pl.lit(new).alias(field)), f"{old} was replaced by {new}")
                emissions = emissions.with_columns(pl.col(field).replace(old, new))


def _recoded(rows: pl.DataFrame, table: str, changes: dict[str, dict[str, str]]) -> pl.DataFrame:
    place = ["county", "tribe", "country", *(["scc"] if "scc" in INVENTORY.tables[table].key else [])]
    return rows.with_columns(
        pl.struct(place).alias(_PLACE),
        pl.struct(*place, *(column for column in _IDENTITY if column in rows.columns)).alias(_ROW),
        *(pl.col(field).replace(changes[field]) for field in changes if field in rows.columns),
    )


def _without_doubtful_activity(tables: dict[str, pl.DataFrame], context: Context) -> dict[str, pl.DataFrame]:
    """Activity adds up only where every part has some, of one kind. Mobile SCCs may each carry the same miles."""
    parts = [tables[name].select(*_PERIOD, _PLACE) for name in _AMOUNTS if name in tables]
    if not parts:
        return tables
    mobile = code_list(context, "scc").filter(pl.col("category").is_in(["Onroad", "Nonroad"]))["code"]
    periods = (
        pl.concat(parts)
        .group_by(_PERIOD)
        .agg(parts=pl.col(_PLACE).n_unique(), sccs=pl.col(_PLACE).struct.field("scc").n_unique())
    )
    shared = (pl.col("sccs") > 1) & pl.col("scc").is_in(mobile.implode())
    tables = dict(tables)
    if "factor" in tables.get("emissions", pl.DataFrame()).columns:
        # A factor holds for the joined activity only where each part of that has one record of the pollutant.
        rows = tables["emissions"].join(periods, _PERIOD, how="left", nulls_equal=True, maintain_order="left")
        is_whole = pl.col(_ROW).n_unique().over([*_PERIOD, "pollutant"]) == pl.col("parts")
        tables["emissions"] = rows.with_columns(pl.when(is_whole).then("factor")).select(tables["emissions"].columns)
    for name in ("periods", "activity"):
        if name not in tables or (amount := _AMOUNTS[name]) not in tables[name].columns:
            continue
        rows = tables[name].join(periods, _PERIOD, how="left", nulls_equal=True, maintain_order="left")
        cell = [*_PERIOD, *(["measure"] if name == "activity" else [])]
        kinds = [column for column in ("activity_unit", "activity_type", "material") if column in rows.columns]
        given = pl.col(_PLACE).filter(pl.col(amount).is_not_null()).n_unique().over(cell)
        mixed = pl.any_horizontal(False, *(pl.col(kind).n_unique().over(cell) > 1 for kind in kinds))
        rows = rows.with_columns(doubt=(pl.col("parts") > 1) & ((given < pl.col("parts")) | mixed | shared))
        for scc in rows.filter("doubt").drop_nulls(amount)["scc"].unique(maintain_order=True):
            context.notice(
                f"SCC {scc} is given no activity where codes were joined: a part has none, has another kind, "
                "or may count the same miles or hours."
            )
        blanked = (pl.when(~pl.col("doubt")).then(column).alias(column) for column in (amount, *kinds))
        rows = rows.filter(~pl.col("doubt")) if name == "activity" else rows.with_columns(blanked)
        tables[name] = rows.select(tables[name].columns)
    return tables


def _joined(rows: pl.DataFrame, table: str, context: Context) -> pl.DataFrame:
    """Merges only the rows that the new codes brought together. Other repeats are for the checks to find."""
    shape = INVENTORY.tables[table]
    further = [c for c in rows.columns if c not in (*shape.key, *shape.fields, "source", "line", _PLACE, _ROW)]
    cell = [*shape.key, *(column for column in _IDENTITY if column in rows.columns and column not in further), *further]
    meets = rows.select(pl.col(_ROW).n_unique().over(cell) > 1).to_series()
    met = rows.filter(meets)
    if met.is_empty():
        return rows
    if table in _AMOUNTS and (repeats := met.filter(met.select(*cell, _ROW).is_duplicated())).height:
        row = repeats.row(-1, named=True)
        place = f"{row['source']}:{row.get('line')}: " if row.get("source") else ""
        raise InputError(
            f"{place}{' '.join(filter(None, row[_ROW].values()))} is given twice, and would be added up under its "
            "successor. Remove one of the rows."
        )
    if table == "emissions":
        context.notice("Emissions that now share their place, SCC, period and pollutant are added up.")
    merged = merge_cells(Dataset("inventory", {table: met.drop(_PLACE, _ROW)}), context, keep=further)
    return pl.concat([rows.filter(~meets), merged[table]], how="diagonal_relaxed")
