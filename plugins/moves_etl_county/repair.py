"""Fixes the faults of county inputs that need no judgment."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option
from moves_etl_county.batch import DATABASE, PLACE, STORED, Batch, Row, keys, more_like_it, of, show, sql
from moves_etl_county.checks import SHAPE
from moves_etl_county.facts import Fact, facts
from moves_etl_county.rules.combinations import missing, vehicle_fuels
from moves_etl_county.rules.fractions import MISS, ROUNDING, SUMS, TOLERANCE
from moves_etl_county.rules.tables import absent

_ROW = "_row"
_RANGE = ["beginModelYearID", "endModelYearID"]
_NAMED = 5
_ROAD_SHARES = "onroad.5103"  # EPA asks that each is 1, which with one zone is a sum of one row


@attrs.frozen(kw_only=True)
class Repair(Transform):
    """Fixes what is safe in county inputs: exact repeats, missing zero rows, rounded fractions and absent tables."""

    name = "repair"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)
    tolerance: float = option(ROUNDING, "How far from 1 fractions may sum, and still be rescaled.")

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.tolerance < 1:
            raise ValueError(f"tolerance is a fraction from 0 to below 1, such as 0.01, not {self.tolerance:g}.")

    def apply(self, data: Dataset, context: Context) -> Dataset:
        work = _Work(data, context, self.tolerance)
        for table in sorted(data.tables.keys() - {"databases", "layout"}):
            work.drop_repeats(table)
        for fact in (fact for fact in facts() if fact.rule in SUMS and work.batch.has(fact.table)):
            work.add_zeros(fact)
            work.rescale(fact, SUMS[fact.rule])
        for fact in (fact for fact in facts() if fact.checks == _ROAD_SHARES and work.batch.has(fact.table)):
            work.rescale(fact._replace(terms="roadTypeID"), MISS >= 3e-8)
        return work.finished()


class _Work:
    """A batch as it is repaired, and how many changes each database has had."""

    def __init__(self, data: Dataset, context: Context, tolerance: float) -> None:
        self.data, self.context, self.tolerance = data, context, tolerance
        self.batch = Batch(data, context)
        self.changes = dict.fromkeys(self.batch.databases, 0)

    def _replace(self, table: str, rows: pl.DataFrame) -> None:
        self.data = self.data.replace(**{table: rows})
        self.batch = Batch(self.data, self.context)

    def _changed(self, row: Row, words: str) -> None:
        self.changes[row[DATABASE]] += 1
        self.context.notice(f"Repaired {_place(row)}: {words}.")

    def _left(self, faults: Sequence[tuple[Row, str]]) -> None:
        named = len(faults) if self.context.lists_all else _NAMED
        for number, (row, words) in enumerate(faults[:named], 1):
            more = more_like_it(len(faults) - named) if number == named else ""
            self.context.notice(f"Not repaired, {_place(row)}: {words}.{more}")

    def drop_repeats(self, table: str) -> None:
        rows = self.data[table]
        key = [column.name for column in self.batch.columns(table) if column.key] if rows.height else []
        if not key or not rows.select(DATABASE, *key).is_duplicated().any():
            return
        cells = [name for name in rows.columns if name not in PLACE]
        # Rows that lack a part of their key, as under a merged cell, may be equal only for want of it.
        has_key = pl.all_horizontal(pl.col(key).is_not_null())
        is_first = pl.struct(cells).is_first_distinct() | ~has_key
        marked = rows.with_columns(first=pl.first("line").over(cells), is_first=is_first)
        for row in marked.filter(~pl.col("is_first")).iter_rows(named=True):
            self._changed(row, f"dropped, as it is an exact repeat of row {row['first']}")
        rows = rows.filter(marked["is_first"])
        rivals = rows.with_columns(first=pl.first("line").over(DATABASE, *key))
        rivals = rivals.filter(~pl.struct(DATABASE, *key).is_first_distinct(), has_key)
        self._left(
            [
                (row, f"row {row['first']} has {keys(row, key)} too, with other values")
                for row in rivals.iter_rows(named=True)
            ]
        )
        self._replace(table, rows)

    def _groups(self, fact: Fact) -> tuple[pl.DataFrame, list[str]]:
        """The rows of the fact's groups, each with its place in the table and its group's figures; and the grouping."""
        rows, share = self.batch.rows(fact.table).with_row_index(_ROW), sql(fact.column)
        rows = rows.filter(sql(fact.where)) if fact.where else rows
        if fact.moves:
            rows = rows.filter(self.batch.of_database(rows, self.batch.version) == int(fact.moves))
        by, is_plain = [DATABASE, *fact.names], (share.is_finite() & (share >= 0)).fill_null(False)
        if _RANGE[0] in rows.columns:
            # Where ranges overlap, a row is in the sums of several, and no one factor fits them all.
            whole, (begin, end) = by[:-1], map(pl.col, _RANGE)
            ranges = rows.select(*whole, *_RANGE).unique().sort(_RANGE)
            crossed = ranges.filter(begin <= end.cum_max().shift().over(whole))
            rows, by = rows.join(crossed, whole, how="anti", maintain_order="left"), [*whole, *_RANGE]
        key = [column.name for column in self.batch.columns(fact.table) if column.key]
        is_plain &= pl.struct(DATABASE, *key).is_unique() & pl.all_horizontal(pl.col(key).is_not_null())
        rows = rows.drop_nulls(by).with_columns(is_plain=is_plain)
        return rows.with_columns(pl.col("is_plain").all().over(by), total=share.sum().over(by)), by

    def _lacking(self, fact: Fact) -> pl.DataFrame:
        """The keys of the rows that the fact's table must have, and has not."""
        if fact.table == "fuelusagefraction":  # flexible-fuel vehicles need a row for gasoline and one for E85
            given = self.batch.rows(fact.table).select(DATABASE, *fact.names, "fuelSupplyFuelTypeID")
            flexible = given.filter(sourceBinFuelTypeID=5).drop("fuelSupplyFuelTypeID").unique(maintain_order=True)
            due = flexible.join(pl.DataFrame({"fuelSupplyFuelTypeID": [1, 5]}), how="cross")
            return due.join(given, due.columns, how="anti").cast({DATABASE: pl.String})
        whole = next((other for other in facts() if other.table == fact.table and other.rule == "complete"), None)
        found = [pl.DataFrame(schema={DATABASE: pl.String})]
        for database, rows, _ in missing(whole, self.batch) if whole else ():
            # MOVES4's age 30 stands for all older vehicles, so the ages past it are not 0.
            if "ageID" in rows.columns and self.batch.extreme(fact.table, pl.max("ageID")).get(database) == 30:
                rows = rows.filter(pl.col("ageID") <= 30)
            if fact.table == "avft":
                engines = vehicle_fuels(self.batch).unique(["sourceTypeID", "fuelTypeID"], keep="first")
                rows = rows.join(engines, ["sourceTypeID", "fuelTypeID"], maintain_order="left")
            found.append(rows.with_columns(pl.lit(database).alias(DATABASE)))
        return pl.concat(found, how="diagonal")

    def _short_groups(self, fact: Fact) -> pl.DataFrame:
        """A row for each that is missing from a group, with the group's first place and whether it `is_zero`."""
        lacking = self._lacking(fact) if fact.rule == "sum" else pl.DataFrame()
        if lacking.is_empty():
            return lacking
        rows, by = self._groups(fact)
        share = pl.col(fact.column.split()[-1])
        # What is missing is 0 only if rounding the given rows, to the decimals that they show, explains their sum.
        decimals = pl.coalesce(*(pl.when((share.round(n) == share).all()).then(n) for n in range(2, 8)), 8)
        slack = ((share != 0).sum() * 0.5 * 10.0 ** -decimals.cast(pl.Float64)).clip(TOLERANCE)
        is_zero = (
            pl.first("is_plain") & (1 - pl.first("total") <= slack) & (MISS.first() <= max(self.tolerance, TOLERANCE))
        )
        groups = rows.group_by(by).agg(pl.col("county", *PLACE, "total").first(), is_zero=is_zero)
        groups = groups.cast({DATABASE: pl.String})
        return lacking.join(groups, [name for name in by if name in lacking.columns], maintain_order="left")

    def add_zeros(self, fact: Fact) -> None:
        short = self._short_groups(fact)
        if short.is_empty() or (added := short.filter("is_zero")).is_empty():
            return
        rows, share = self.data[fact.table], fact.column.split()[-1]
        key = [column.name for column in self.batch.columns(fact.table) if column.key]
        for row in added.iter_rows(named=True):
            self._changed(row, f"its group gains a row with {share} 0 for {keys(row, key)}")
        added = added.with_columns(pl.lit(0.0).alias(share), isUserInput=pl.lit("Y"))
        added = added.select(name for name in rows.columns if name in added.columns)
        self._replace(fact.table, pl.concat([rows, added], how="diagonal").sort(DATABASE, maintain_order=True))

    def rescale(self, fact: Fact, misses: pl.Expr) -> None:
        rows, by = self._groups(fact)
        wrong = rows.filter(misses & pl.col("total").is_finite())
        if wrong.is_empty():
            return
        is_safe = pl.col("is_plain") & (self.tolerance >= MISS)
        if (short := self._short_groups(fact)).height:  # the rest of the sum may belong to the rows that are missing
            lacks = short.select(by).cast({DATABASE: wrong.schema[DATABASE]}).unique().with_columns(lacks=True)
            wrong, is_safe = (
                wrong.join(lacks, by, how="left", maintain_order="left"),
                is_safe & pl.col("lacks").is_null(),
            )
        wrong, left = wrong.with_columns(is_safe=is_safe), []
        for row in wrong.unique(by, keep="first", maintain_order=True).iter_rows(named=True):
            words = f"{fact.column} sum{'med' if row['is_safe'] else 's'} to {show(row['total'])}{of(row, by[1:])}"
            if row["is_safe"]:
                self._changed(row, f"{words}, and is rescaled to 1")
            else:
                left.append((row, f"{words}, {self._why(row)}"))
        self._left(left)
        safe, table, share = wrong.filter("is_safe"), self.data[fact.table], fact.column.split()[-1]
        if safe.height:
            self._replace(
                fact.table, table.with_columns(table[share].clone().scatter(safe[_ROW], safe[share] / safe["total"]))
            )

    def _why(self, group: Row) -> str:
        if group.get("lacks"):
            return "and rows of the group are missing"
        if not group["is_plain"]:
            return "and the group has a blank, a negative value or a repeated key"
        return f"which misses 1 by more than repair.tolerance, {self.tolerance:g}"

    def finished(self) -> Dataset:
        """The data, with its tables of `layout` and `databases` brought up to date."""
        layout = self.data.table("layout", DATABASE, "table", "rows")
        layout = pl.concat([layout, pl.DataFrame(list(self._absent_tables()), layout.schema)])
        for (database, _), about in self.batch.layout.items():
            for fault in about["misdeclared"] or () if self.batch.databases[database]["form"] in STORED else ():
                self._changed(about, f"{fault}, which is how it will be written")
        counts = {
            (name, t): n for t, rows in self.data.tables.items() for name, n in rows.group_by(DATABASE).len().rows()
        }
        sizes = [
            counts.get((database, table), size) for database, table, size in layout[DATABASE, "table", "rows"].rows()
        ]
        for database, count in self.changes.items():
            self.context.notice(f"{database}: repair made {count:,} change{'s' * (count != 1)}.")
        # Its files no longer hold its rows, so they must not be packed for EPA.
        is_edited = pl.col(DATABASE).is_in([database for database, count in self.changes.items() if count])
        form = pl.when(is_edited).then(pl.lit("edited")).otherwise("form")
        databases = self.data.table("databases", DATABASE, "form").with_columns(form=form)
        return self.data.replace(layout=layout.with_columns(rows=pl.Series(sizes, dtype=pl.Int64)), databases=databases)

    def _absent_tables(self) -> Iterator[Row]:
        """Building a database from a workbook always makes them, so there they are no change."""
        for database, about in self.batch.databases.items():
            for table in absent(self.batch, database) if about["form"] in STORED else ():
                source = f"{about['source']}[{table}]"
                self._changed({DATABASE: database, "source": source}, "the table is added, empty")
                empty = {"rows": 0, "extra": [], "missing": [], "derived": True, "source": source}
                yield {DATABASE: database, "county": about["county"], "table": table, **empty}


def _place(row: Row) -> str:
    """Several counties may share a sheet."""
    line = f", row {row['line']}" if row.get("line") else ""
    shared = f" ({row[DATABASE]})" if not (row["source"] or "").startswith(row[DATABASE]) else ""
    return f"{row['source']}{line}{shared}"
