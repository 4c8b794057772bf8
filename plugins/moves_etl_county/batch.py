"""A batch of county databases as the rules see it, and what they find in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl_county.facts import Fact, records

Row = Mapping[str, Any]
DATABASE = "database"
PLACE = ("source", "line")
_NONROAD_DIESELS = (23, 24)
STORED = ("myisam", "server", "dump")
"""The forms in which a database reaches EPA's tool with the tables and declarations that it has."""
LIST_ALL = "--set check.max_findings=0 lists all"
OLDEST_AGE, FIRST_MODEL_YEAR = {4: 30, 5: 40}, {4: 1960, 5: 1950}
_RANGES = {
    "hotellingactivitydistribution": "beginModelYearID",
    "totalidlefraction": "minModelYearID",
    "idlemodelyeargrouping": "minModelYearID",
    "avft": "modelYearID",
}


class Breach(NamedTuple):
    database: str
    text: str
    value: object = None
    source: str | None = None
    line: int | None = None
    table: str | None = None
    remedy: str | None = None
    stands_for: int = 1
    level: str | None = None


class Column(NamedTuple):
    name: str
    sql: str
    nullable: bool
    key: bool


@cache
def sql(text: str) -> pl.Expr:
    return pl.sql_expr(text)


class Batch:
    """Keeps what many checks of one batch share. `database` is an Enum here, which groups faster than text."""

    def __init__(self, data: Dataset, context: Context) -> None:
        _require_places(data)
        self._tables, self._reference = data.tables, context.reference
        about = data.table("databases", DATABASE, "county", "name", "year", "model", "form", "source", "moves_version")
        self.databases: dict[str, Row] = {row[DATABASE]: row for row in about.iter_rows(named=True)}
        layout = data.table("layout", DATABASE, "table", "rows", "extra", "missing", "derived", "source", "misdeclared")
        self.layout: dict[tuple[str, str], Row] = {(r[DATABASE], r["table"]): r for r in layout.iter_rows(named=True)}
        self._labels = pl.Enum(list(self.databases))
        self._rows: dict[tuple[str, str], pl.DataFrame] = {}
        self._filled: dict[str, set[str]] = {}
        self._ids: dict[str, list[int]] = {}

    @cached_property
    def moves4_signs(self) -> dict[str, str]:
        """What gives a database MOVES4's shape. Its ages decide, and failing those its first model year."""
        oldest = self.extreme("sourcetypeagedistribution", pl.max("ageID"))
        firsts = [self.extreme(table, pl.min(column)) for table, column in _RANGES.items()]
        signs = {}
        for database in self.databases:
            age, first = oldest.get(database, 0), min((years.get(database, 9999) for years in firsts), default=None)
            if age == OLDEST_AGE[4]:
                signs[database] = f"ages end at {age}"
            elif age < OLDEST_AGE[4] and first == FIRST_MODEL_YEAR[4]:
                signs[database] = f"model years begin in {first}"
        return signs

    def extreme(self, table: str, figure: pl.Expr) -> dict[str, int]:
        return dict(self.rows(table).group_by(DATABASE).agg(figure).drop_nulls().rows()) if self.has(table) else {}

    def version(self, database: str) -> int:
        """The MOVES whose rules apply."""
        return int(self.databases[database]["moves_version"] or (4 if database in self.moves4_signs else 5))

    def of_database(self, rows: pl.DataFrame, values: Callable[[str], int | None]) -> pl.Series:
        """For each row, a number that depends on its database."""
        return pl.Series(list(map(values, self.databases)), dtype=pl.Int64).gather(rows[DATABASE].to_physical())

    def has(self, table: str) -> bool:
        return table in self._tables and not self._tables[table].is_empty()

    def filled(self, table: str) -> set[str]:
        """The databases that have rows in a table."""
        if table not in self._filled:
            self._filled[table] = set(self.rows(table)[DATABASE].unique()) if self.has(table) else set()
        return self._filled[table]

    def rows(self, table: str, where: str = "") -> pl.DataFrame:
        if (table, where) not in self._rows:
            self._rows[table, where] = self.rows(table).filter(sql(where)) if where else self._prepared(table)
        return self._rows[table, where]

    def _prepared(self, table: str) -> pl.DataFrame:
        """The table with the columns that facts name and MOVES leaves implied."""
        rows = self._tables[table].with_columns(pl.col(DATABASE).cast(self._labels))
        if table == "avgspeeddistribution":
            return rows.with_columns(hourID=pl.col("hourDayID") // 10, dayID=pl.col("hourDayID") % 10)
        if table in ("avft", "onroadretrofit"):
            return rows.with_columns(analysisYear=self.of_database(rows, lambda name: self.databases[name]["year"]))
        if table in ("fuelsupply", "nrfuelsupply"):
            return self._with_fuel_types(rows)
        return rows

    def _with_fuel_types(self, supply: pl.DataFrame) -> pl.DataFrame:
        """A month with an unlisted formulation gets no fuel types, since none of its sums can be trusted."""
        if not self.has("fuelformulation"):
            return supply.with_columns(fuelTypeID=pl.lit(None, pl.Int64), ETOHVolume=pl.lit(None, pl.Float64))
        key, subtype, fuel = [DATABASE, "fuelFormulationID"], pl.col("fuelSubtypeID"), pl.col("fuelTypeID")
        kind = pl.when(subtype.is_in(_NONROAD_DIESELS)).then(subtype).otherwise(subtype // 10)
        types = self.rows("fuelformulation").select(*key, "ETOHVolume", fuelTypeID=kind).unique(key, keep="first")
        supply = supply.join(types, on=key, how="left", maintain_order="left")
        is_known = fuel.is_not_null() | (pl.col("marketShare") == 0)
        return supply.with_columns(pl.when(is_known.all().over(DATABASE, "monthGroupID")).then(fuel))

    def reference(self, table: str) -> pl.DataFrame:
        rows = self._reference("catalog", table)
        if rows is None:
            raise LookupError(f"the MOVES catalog has no table {table!r}")
        return rows

    def ids(self, kind: str) -> list[int]:
        """The IDs of a kind that MOVES knows."""
        if kind not in self._ids:
            self._ids[kind] = _own_ids().get(kind) or self.reference("ids").filter(column=kind)["id"].to_list()
        return self._ids[kind]

    def columns(self, table: str) -> list[Column]:
        rows = self.reference("columns").filter(database="input", table=table)
        return [Column(*row) for row in rows.select("column", "type", "nullable", "key").iter_rows()]


def _require_places(data: Dataset) -> None:
    for name, rows in data.tables.items():
        for column in (DATABASE, "table", "rows", "extra", "missing") if name == "layout" else (DATABASE,):
            if rows.height and (column not in rows or rows[column].has_nulls()):
                raise InputError(f"A row of {name} has no `{column}`. The plugin that made it must give one.")


@cache
def _own_ids() -> dict[str, list[int]]:
    spans = {kind: [span.split("..") for span in ids.split()] for kind, ids in records("ids.csv")}
    return {kind: [id for ends in own for id in range(int(ends[0]), int(ends[-1]) + 1)] for kind, own in spans.items()}


def show(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else "blank" if value is None else str(value)


def keys(row: Row, names: Iterable[str]) -> str:
    return ", ".join(f"{name} {show(row[name])}" for name in names)


def of(row: Row, names: Iterable[str]) -> str:
    """Words that place a value in its group, if it has one."""
    return f" for {words}" if (words := keys(row, names)) else ""


def more_like_it(count: int) -> str:
    return f" There {'is' if count == 1 else 'are'} {count:,} more like it; {LIST_ALL}." if count else ""


def breaches(fact: Fact, rows: pl.DataFrame, say: Callable[[Row], str], value: str | None = None) -> Iterator[Breach]:
    """The first few of each database's offending rows, in words.

    Any column `nearness` puts the worst first, and any `remedy` or `level` replaces the check's.
    """
    if rows.is_empty():
        return
    limit = fact.listed or rows.height
    rows = rows.sort(DATABASE, pl.col("^level$"), pl.col("^nearness$"), *PLACE, maintain_order=True)
    rows = rows.with_columns(_rank=pl.int_range(1, pl.len() + 1).over(DATABASE), _all=pl.len().over(DATABASE))
    for row in rows.filter(pl.col("_rank") <= limit).iter_rows(named=True):
        more = row["_all"] - limit if row["_rank"] == limit else 0
        text = f"{say(row)}." + (more_like_it(more))
        breach = Breach(row[DATABASE], text, row[value] if value else None, row["source"], row["line"])
        yield breach._replace(remedy=row.get("remedy"), stands_for=1 + more, level=row.get("level"))


def offending_groups(rows: pl.DataFrame, by: Iterable[str], wrong: pl.Expr, /, **figures: pl.Expr) -> pl.DataFrame:
    """Each database's groups whose figures are wrong, placed at their first row. A blank key makes no group."""
    key = [DATABASE, *by]
    found = rows.lazy().group_by(key).agg(**figures).filter(wrong).drop_nulls(key).collect()
    if found.is_empty():
        return found
    return found.join(rows.select(*key, *PLACE).unique(key, keep="first"), on=key).sort(key)
