"""Writes county inputs as databases that MOVES can use, or as a workbook to edit."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.tables.sql.script import SqlTable
from moves_etl_county.databases import statements
from moves_etl_county.databases.fitting import refuse_unfit, refuse_unreadable
from moves_etl_county.databases.loading import load, split_url
from moves_etl_county.databases.shape import DATABASES, LAYOUT, NAME, county_tables, fields_of
from moves_etl_county.databases.sheets import EMPTY_TEXT

_Facts = Mapping[str, Any]
_Built = Iterable[tuple[str, Mapping[str, pl.DataFrame]]]
_SAMPLE_ROWS = 1000
_DATABASE_NAME = r"[^/\\.\x00-\x1f]{0,63}[^/\\. \x00-\x1f]"


@attrs.frozen(kw_only=True)
class CountyDatabaseWriter(Writer):
    """County databases for MOVES: MyISAM tables on a MariaDB or MySQL server, or a SQL script that makes them."""

    name = "county-database"
    takes: ClassVar[tuple[str, ...]] = (NAME,)
    endings: ClassVar[tuple[str, ...]] = (".sql", "://")
    database: str | None = option(None, "The name of the one database, for a script to create and use.")
    replace: bool = option(False, "Replace tables that exist.")

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        for table, rows in _filled(data):
            refuse_unfit(table, rows)
        for facts in _databases([data]):
            for fact in ("county", "year"):
                if facts[fact] is None:
                    raise InputError(
                        f"{facts['database']} does not name one {fact}, and a county database needs it. "
                        f"Pass --set county.{fact}=..."
                    )
        _name_losses(data, context)
        for row in _layout(data):
            if row["rows"] and row["missing"] and not row["derived"]:
                context.notice(f"{row['source']} has no {', '.join(row['missing'])}: written as NULL.")
        yield Part(_rebuilt(data), profile="county-build")

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        server, given = split_url(output.url) if output.url else ("", None)
        held = _databases(batches)
        if given and self.database and given != self.database:
            raise InputError(f"The URL names {given} and county-database.database names {self.database}. Keep one.")
        given = given or self.database
        if given is not None and not re.fullmatch(_DATABASE_NAME, given):
            raise InputError(f"{given!r} cannot name a database. Use up to 64 letters, digits and underscores.")
        if not held[1:] and (given or not server):
            names = {facts["database"]: given or "" for facts in held}
        else:
            names = _epa_names(held, context)
            first, *others = names.values()
            unused = f", not {given}, as there are several" if given else ""
            context.notice(f"The databases are named {first}{f' to {others[-1]}' if others else ''}{unused}.")
        if server:
            load(server, _built(batches, names), replace=self.replace)
            return
        self._script(output.path, batches, names)
        usage = f"mariadb {'' if all(names.values()) else 'DATABASE '}< {output.path.name}"
        context.notice(f"Load the script with: {usage}")

    def _script(self, path: Path, batches: Iterable[Dataset], names: Mapping[str, str]) -> None:
        """Every table is created before any is filled, so that one that exists stops the script early."""
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.write("-- MOVES county inputs, written by moves-etl.\n")
            file.writelines(f"{setting};\n" for setting in SqlTable.SETTINGS)
            for name, tables in _built(batches, names):
                if name:
                    file.write(f"\n{statements.create_database(name)};\nUSE {SqlTable.quote(name)};\n")
                for sql in map(statements.sql_table, tables):
                    file.write(f"{sql.drop()};\n" * self.replace + f"{sql.create()};\n")
                for table, rows in tables.items():
                    file.writelines(f"{line};\n" for line in statements.sql_table(table).inserts([rows]))


@attrs.frozen(kw_only=True)
class CountyWorkbookWriter(Writer):
    """County inputs as an Excel workbook with a sheet for each table, from which the databases can be built again."""

    name = "county-workbook"
    takes: ClassVar[tuple[str, ...]] = (NAME,)
    endings: ClassVar[tuple[str, ...]] = (".xlsx",)

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        for table, rows in _filled(data):
            refuse_unreadable(table, rows)
        _name_losses(data, context)
        yield Part(_rebuilt(data))

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        from moves_etl import Workbook

        held = _databases(batches)
        counties: dict[str | None, str] = {}
        for facts in held if held[1:] else ():
            label = facts["database"]
            if facts["county"] is None or counties.setdefault(facts["county"], label) != label:
                raise InputError(
                    f"{label} has no county of its own, by which a workbook tells its databases apart. "
                    "Write it to a workbook alone."
                )
        tables = sorted({row["table"] for batch in batches for row in _layout(batch) if fields_of(row["table"])})
        with Workbook(output.path) as book:
            for table in tables:
                book.sheet(table, _evened(_sheet(batch, table, split=bool(counties)) for batch in batches))


def _rebuilt(data: Dataset) -> Dataset:
    """For the checks: how the source declared its tables, and which it lacked, is no fault of what is written."""
    return data.replace(databases=data.table("databases", *DATABASES).with_columns(form=pl.lit("edited")))


def _sheet(data: Dataset, table: str, *, split: bool) -> pl.DataFrame:
    columns = list(fields_of(table))
    rows = data.table(table, *columns, "county").select(*columns, *[pl.col("county").alias("FIPS")] * split)
    return rows.with_columns(pl.col(pl.String).replace("", EMPTY_TEXT))


def _evened(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The first frame sets the columns' widths, which must not depend on where a batch ends."""
    first = next(frames, pl.DataFrame())
    while first.height < _SAMPLE_ROWS and (more := next(frames, None)) is not None:
        first = pl.concat([first, more], how="vertical_relaxed")
    yield first
    yield from frames


def _layout(data: Dataset) -> Iterator[_Facts]:
    return data.table("layout", *LAYOUT).drop_nulls("table").iter_rows(named=True)


def _databases(batches: Iterable[Dataset]) -> list[_Facts]:
    held: list[_Facts] = [
        facts for batch in batches for facts in batch.table("databases", *DATABASES).iter_rows(named=True)
    ]
    if any(facts["database"] is None for facts in held):
        raise InputError("A row of `databases` names no database. Fix the transform that made it.")
    return held


def _filled(data: Dataset) -> Iterator[tuple[str, pl.DataFrame]]:
    return ((table, rows) for table, rows in data.tables.items() if rows.height and fields_of(table))


def _name_losses(data: Dataset, context: Context) -> None:
    for row in _layout(data):
        if not fields_of(row["table"]):
            context.notice(f"{row['source']} is not written, as MOVES has no such table. --table copies any table.")
        elif row["extra"] and row["rows"]:
            context.notice(f"{row['source']}: not written, as MOVES has no such column: {', '.join(row['extra'])}.")


def _epa_names(held: Sequence[_Facts], context: Context) -> dict[str, str]:
    labels: dict[str, str] = {}
    for facts in held:
        name = f"c{facts['county']}y{facts['year']}_{'nr_' * (facts['model'] == 'nonroad')}{context.now:%Y%m%d}"
        if (first := labels.setdefault(name, facts["database"])) != facts["database"]:
            raise InputError(f"{first} and {facts['database']} would both become {name}. Write them one at a time.")
    return {label: name for name, label in labels.items()}


def _built(batches: Iterable[Dataset], names: Mapping[str, str]) -> _Built:
    """Each database's name and tables, with the empty ones that MOVES expects."""
    for batch in batches:
        for facts in _databases([batch]):
            label = facts["database"]
            own = {row["table"] for row in _layout(batch) if row["database"] == label and fields_of(row["table"])}
            own |= {table for table, usage in county_tables().items() if facts["model"] in usage.created}
            yield names[label], {t: batch.table(t, "database").filter(database=label) for t in sorted(own)}
