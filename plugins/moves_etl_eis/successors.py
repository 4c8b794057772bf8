"""The transform that replaces retired codes with their successors."""

from __future__ import annotations

import math

import attrs
import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError, Transform, merge_cells, option
from moves_etl.domain.codes.lists import built_in, code_list
from moves_etl_eis.codes.reference import find_replacements
from moves_etl_eis.components import AMOUNT_COLUMNS, SOURCE_AND_LINE
from moves_etl_eis.header import settle_year
from moves_etl_eis.joins import left_join
from moves_etl_eis.wording import name_code
from moves_etl_eis.writer import EisWriter

Replacements = dict[str, dict[str, str]]  # by field, each retired code's successor
Tables = dict[str, pl.DataFrame]

_FIELDS_BY_LIST: dict[str, tuple[str, ...]] = {
    name: (name,)
    for name in (
        "county",
        "tribe",
        "country",
        "scc",
        "pollutant",
        "control_measure",
        "regulation",
        "material",
        "method",
    )
}
_FIELDS_BY_LIST["unit"] = (
    "unit", "activity_unit", "co2e_unit",
    "factor_numerator", "factor_denominator", "parameter_numerator", "parameter_denominator",
)  # fmt: skip
_PERIOD_KEY = INVENTORY.tables["periods"].key
_IDENTIFYING_FIELDS = ("pollutant", "measure", "control_measure", "regulation")  # which tell rows of one key apart
# Working columns: the codes that a row's location and SCC had, and all the codes that identified the row.
_OLD_PROCESS, _OLD_ROW = "old process", "old row"


@attrs.frozen(kw_only=True)
class Successors(Transform):
    """Replaces codes that were retired before the inventory year with their successors.

    Emissions that land in one cell are added up. A code without a single successor stays, for the checks to report.
    """

    name = "successors"
    lists: tuple[str, ...] = option(tuple(_FIELDS_BY_LIST), "The code lists whose retired codes are replaced.")
    year: int | None = option(None, "The inventory year, where the inventory has none.")

    def __attrs_post_init__(self) -> None:
        if unknown_lists := [name for name in self.lists if name not in _FIELDS_BY_LIST]:
            raise ValueError(f"lists cannot hold {unknown_lists[0]!r}. Choose from: {', '.join(_FIELDS_BY_LIST)}.")

    def gathers(self) -> bool:
        return "county" in self.lists

    def apply(self, data: Dataset, context: Context) -> Dataset:
        year = self._settle_year(data, context)
        # A deletion names what EIS holds under the old code. Under the successor it would delete other data.
        names = [name for name in data.tables if not INVENTORY.is_shared(name) and name != "deletions"]
        replacements: Replacements = {}
        for list_name in self.lists:
            if successors := _find_used_successors(data, names, list_name, year, context):
                replacements |= dict.fromkeys(_FIELDS_BY_LIST[list_name], successors)
        if not replacements:
            return data
        _enter_in_ledger(data.table("emissions", "pollutant", "unit"), replacements, context)
        tables = {name: _replace_codes(data, name, replacements) for name in names}
        tables = _drop_unsummable_activity(tables, context)
        merged = {name: _merge_joined_rows(rows, name, context) for name, rows in tables.items()}
        return data.replace(**{name: rows.select(data[name].columns) for name, rows in merged.items()})

    def _settle_year(self, data: Dataset, context: Context) -> int:
        year = settle_year(data, context.options(EisWriter).year) or self.year
        if self.year not in (None, year):
            raise InputError(f"successors.year is {self.year}, but the inventory is of {year}. Leave the option out.")
        if year is None:
            raise InputError("successors needs the inventory year: pass --year, or --set successors.year=YEAR.")
        return year


def _find_used_successors(
    data: Dataset, tables: list[str], list_name: str, year: int, context: Context
) -> dict[str, str]:
    """The successor of each of a list's retired codes that these tables use. The user is told of each."""
    successors = _find_successors(list_name, year, context)
    used_codes = sorted(successors.keys() & _collect_codes(data, tables, list_name))
    for code in used_codes:
        old, new = name_code(list_name, code), name_code(list_name, successors[code])
        context.notice(f"The retired {list_name.replace('_', ' ')} code {old} is replaced by {new}.")
    for code in sorted(successors.keys() & _collect_codes(data, ["deletions"], list_name)):
        context.notice(f"A deletion keeps the retired code {code}, so that it deletes nothing of {successors[code]}.")
    return {code: successors[code] for code in used_codes}


def _find_successors(list_name: str, year: int, context: Context) -> dict[str, str]:
    codes = code_list(context, list_name)
    successors = find_replacements(codes, year)
    if list_name != "unit":
        return successors
    # No value is converted, so the two units must be known to be the same amount.
    tons = dict(codes.select("code", "tons").rows())
    built_in_successors = dict(built_in("unit").select("code", "successor").rows())

    def is_same_amount(old: str, new: str) -> bool:
        if built_in_successors.get(old) == new:
            return True
        return bool(tons[old] and tons[new]) and math.isclose(tons[old], tons[new])

    return {old: new for old, new in successors.items() if is_same_amount(old, new)}


def _collect_codes(data: Dataset, tables: list[str], list_name: str) -> set[str]:
    fields = _FIELDS_BY_LIST[list_name]
    codes: set[str] = set()
    for table in tables:
        rows = data.table(table, *fields)
        for field in fields:
            codes.update(rows[field].unique())
    return codes


def _enter_in_ledger(emissions: pl.DataFrame, replacements: Replacements, context: Context) -> None:
    """The ledger is kept by pollutant and unit, so only a change of those moves any mass."""
    for field in ("pollutant", "unit"):
        for old, new in sorted(replacements.get(field, {}).items()):
            before = emissions.filter(pl.col(field) == old)
            if before.height:
                after = before.with_columns(pl.lit(new).alias(field))
                context.change(before, after, f"{name_code(field, old)} was replaced by {name_code(field, new)}")
                emissions = emissions.with_columns(pl.col(field).replace(old, new))


def _replace_codes(data: Dataset, table: str, replacements: Replacements) -> pl.DataFrame:
    """The table under its new codes, with the old ones in the two working columns."""
    key = INVENTORY.tables[table].key
    rows = data.table(table, *key)
    process = [column for column in ("county", "tribe", "country", "scc") if column in key]
    identity = [column for column in _IDENTIFYING_FIELDS if column in rows.columns]
    return rows.with_columns(
        pl.struct(process).alias(_OLD_PROCESS),
        pl.struct(*process, *identity).alias(_OLD_ROW),
        *(pl.col(field).replace(successors) for field, successors in replacements.items() if field in rows.columns),
    )


def _drop_unsummable_activity(tables: Tables, context: Context) -> Tables:
    """Where codes join several periods into one, drop the activity and the factors that do not hold for the whole."""
    amounts = [tables[name].select(*_PERIOD_KEY, _OLD_PROCESS) for name in AMOUNT_COLUMNS if name in tables]
    if not amounts:
        return tables
    old_process = pl.col(_OLD_PROCESS)
    periods = pl.concat(amounts).group_by(_PERIOD_KEY)
    part_counts = periods.agg(parts=old_process.n_unique(), sccs=old_process.struct.field("scc").n_unique())
    tables = dict(tables)
    if "emissions" in tables and "factor" in tables["emissions"].columns:
        tables["emissions"] = _blank_partial_factors(tables["emissions"], part_counts)
    for name in ("periods", "activity"):
        if name in tables and AMOUNT_COLUMNS[name] in tables[name].columns:
            tables[name] = _drop_unsummable_amounts(tables[name], name, part_counts, context)
    return tables


def _blank_partial_factors(emissions: pl.DataFrame, part_counts: pl.DataFrame) -> pl.DataFrame:
    """A factor holds for the joined activity only where each part of that has one record of the pollutant."""
    rows = left_join(emissions, part_counts, _PERIOD_KEY)
    is_in_every_part = pl.col(_OLD_ROW).n_unique().over([*_PERIOD_KEY, "pollutant"]) == pl.col("parts")
    return rows.with_columns(pl.when(is_in_every_part).then("factor")).select(emissions.columns)


def _drop_unsummable_amounts(
    activity: pl.DataFrame, table: str, part_counts: pl.DataFrame, context: Context
) -> pl.DataFrame:
    """Activity adds up only where every part has some, of one kind. Mobile SCCs may each carry the same miles."""
    amount = AMOUNT_COLUMNS[table]
    cell = [*_PERIOD_KEY, "measure"] if table == "activity" else list(_PERIOD_KEY)
    kind_columns = [column for column in ("activity_unit", "activity_type", "material") if column in activity.columns]
    mobile_sccs = code_list(context, "scc").filter(pl.col("category").is_in(["Onroad", "Nonroad"]))["code"]

    parts_with_amount = pl.col(_OLD_PROCESS).filter(pl.col(amount).is_not_null()).n_unique().over(cell)
    lacks_a_part = parts_with_amount < pl.col("parts")
    mixes_kinds = pl.any_horizontal(False, *(pl.col(column).n_unique().over(cell) > 1 for column in kind_columns))
    may_count_twice = (pl.col("sccs") > 1) & pl.col("scc").is_in(mobile_sccs.implode())
    rows = left_join(activity, part_counts, _PERIOD_KEY)
    rows = rows.with_columns(is_unsummable=(pl.col("parts") > 1) & (lacks_a_part | mixes_kinds | may_count_twice))

    for scc in rows.filter("is_unsummable").drop_nulls(amount)["scc"].unique(maintain_order=True):
        context.notice(
            f"SCC {scc} is given no activity where codes were joined: a part has none, has another kind, "
            "or may count the same miles or hours."
        )
    is_summable = ~pl.col("is_unsummable")
    if table == "activity":
        rows = rows.filter(is_summable)
    else:
        rows = rows.with_columns(pl.when(is_summable).then(column).alias(column) for column in (amount, *kind_columns))
    return rows.select(activity.columns)


def _merge_joined_rows(rows: pl.DataFrame, table: str, context: Context) -> pl.DataFrame:
    """Merge only the rows that the new codes brought together. Other repeats are for the checks to find."""
    shape = INVENTORY.tables[table]
    known_columns = (*shape.key, *shape.fields, *SOURCE_AND_LINE, _OLD_PROCESS, _OLD_ROW)
    other_columns = [column for column in rows.columns if column not in known_columns]
    identity = [column for column in _IDENTIFYING_FIELDS if column in rows.columns and column not in other_columns]
    cell = [*shape.key, *identity, *other_columns]
    is_joined = rows.select(pl.col(_OLD_ROW).n_unique().over(cell) > 1).to_series()
    joined_rows = rows.filter(is_joined)
    if joined_rows.is_empty():
        return rows
    if table in AMOUNT_COLUMNS:
        _refuse_repeats(joined_rows, cell)
    if table == "emissions":
        context.notice("Emissions that now share their place, SCC, period and pollutant are added up.")
    unmerged = Dataset("inventory", {table: joined_rows.drop(_OLD_PROCESS, _OLD_ROW)})
    merged = merge_cells(unmerged, context, keep=other_columns)
    return pl.concat([rows.filter(~is_joined), merged[table]], how="diagonal_relaxed")


def _refuse_repeats(rows: pl.DataFrame, cell: list[str]) -> None:
    repeats = rows.filter(rows.select(*cell, _OLD_ROW).is_duplicated())
    if repeats.is_empty():
        return
    row = repeats.row(-1, named=True)
    place = f"{row['source']}:{row.get('line')}: " if row.get("source") else ""
    old_codes = " ".join(name_code(field, code) for field, code in row[_OLD_ROW].items() if code)
    raise InputError(
        f"{place}{old_codes} is given twice, and would be added up under its successor. Remove one of the rows."
    )
