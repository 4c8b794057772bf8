"""Runs the county checks on tables in memory, laid out as the reader would give them."""

from functools import cache

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.catalog import table as catalog_table
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl_county.checks.catalog import build_checks
from moves_etl_county.database.shape import DATABASES_SCHEMA, LAYOUT_SCHEMA

NAME = "c36109y2023_20240601"
CHECKS = {check.id: check for check in build_checks()}


def dataset(tables, name=NAME, model="onroad", county="36109", form="myisam", version=None):
    place, frames, layout = {"database": name, "county": county}, {}, []
    for table, rows in tables.items():
        types = {
            c.name: pl.Int64 if "int" in c.sql else pl.Float64 if c.sql in ("float", "double") else pl.String
            for c in catalog_table(table).columns
        }
        absent = [column for column in types if column not in rows.columns]
        extra = [column for column in rows.columns if column.removesuffix("_unparsed") not in types]
        # The builders leave out optional columns that a real database would have.
        missing = [c.name for c in catalog_table(table).columns if c.name in absent and (c.key or c.name == "T50")]
        source = f"{name}[{table}]"
        layout.append(place | {"table": table, "rows": rows.height, "extra": extra, "missing": missing})
        layout[-1] |= {"derived": False, "source": source}
        given = place | {"source": source} | dict.fromkeys(absent)
        rows = rows.with_columns(line=pl.int_range(1, pl.len() + 1), **{n: pl.lit(v) for n, v in given.items()})
        frames[table] = rows.drop(extra).cast(types)
    about = place | {"name": name, "year": 2023, "model": model, "form": form, "source": name}
    databases = pl.DataFrame([about], schema=DATABASES_SCHEMA).with_columns(moves_version=pl.lit(version, pl.Int64))
    frames |= {"databases": databases, "layout": pl.DataFrame(layout, schema=LAYOUT_SCHEMA)}
    return Dataset("county-inputs", frames)


def together(*datasets):
    names = {name for data in datasets for name in data.tables}
    tables = {n: pl.concat([data[n] for data in datasets if n in data], how="diagonal") for n in names}
    return Dataset("county-inputs", tables)


@cache
def _context():
    return Context(Session(Registry(), {}))


def messages(id, data):
    found = CHECKS[id].find(data, _context())
    return found["message"].to_list() if found.height else []


def findings(data, model="onroad"):
    """The messages of each check of a profile that finds anything."""
    found = {id: messages(id, data) for id, check in CHECKS.items() if f"county-{model}" in check.profiles}
    return {id: said for id, said in found.items() if said}


def changed(rows, column, value, **where):
    """The rows with a new value in those that `where` picks, or else in the first."""
    picked = pl.when(**where) if where else pl.when(pl.int_range(pl.len()) == 0)
    return rows.with_columns(picked.then(pl.lit(value)).otherwise(column).alias(column))
