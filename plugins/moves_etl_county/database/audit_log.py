"""What a database's audit log says of the MOVES that it was made for, and the entry by which we say it."""

from __future__ import annotations

from datetime import datetime, timedelta

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl_county.database.contents import InputTable, Tables
from moves_etl_county.database.shape import DATABASE

AUDIT_LOG = "auditlog"
_OUR_NAME, _EPAS_NAME = "moves-etl", "Converter"
_CONVERSION_START = "transferred auditlog table"  # the first entry that EPA's converters add to a log
_TIME_FORMAT = "%Y-%m-%d %H:%M:%S"
_CLOCK_DIFFERENCE = timedelta(days=1)  # at most, between our entries and those in a server's time zone
_COLUMNS = ("whenHappened", "importerName", "briefDescription", "fullDescription")


def read_logged_versions(data: Dataset) -> dict[str, int]:
    """By database, the latest MOVES that it was made for or converted to.

    EPA's converters name their version only for some tables. So an entry says nothing once another conversion follows.
    """
    log = data.table(AUDIT_LOG, DATABASE, *_COLUMNS)
    if log.is_empty():
        return {}
    log = log.select(pl.col(DATABASE, *_COLUMNS).cast(pl.String))
    is_ours, is_epas = pl.col("importerName") == _OUR_NAME, pl.col("importerName") == _EPAS_NAME
    ours = pl.col("briefDescription").str.extract(r"^made for MOVES([456])$")
    epas = pl.col("fullDescription").str.extract(r"\bfor MOVES([56])\b")
    time = pl.col("whenHappened").str.to_datetime(_TIME_FORMAT, strict=False)
    starts_conversion = is_epas & (pl.col("briefDescription") == _CONVERSION_START)
    log = log.with_columns(
        version=pl.when(is_ours).then(ours).when(is_epas).then(epas).cast(pl.Int64),
        earliest_time=pl.when(is_ours).then(time - _CLOCK_DIFFERENCE).otherwise(time),
        last_conversion=time.filter(starts_conversion).max().over(DATABASE),
        was_converted=starts_conversion.any().over(DATABASE),
    )
    is_current = ~pl.col("was_converted") | (pl.col("earliest_time") >= pl.col("last_conversion"))
    entries = log.drop_nulls("version").filter(is_current | (pl.col("version") == 6))  # nothing converts past 6
    return dict(entries.group_by(DATABASE).agg(pl.max("version")).rows())


def make_entry(version: int, now: datetime) -> pl.DataFrame:
    values = (now.strftime(_TIME_FORMAT), _OUR_NAME, f"made for MOVES{version}", "Tells the version to moves-etl")
    return pl.DataFrame([values], _COLUMNS, orient="row")


def log_version(tables: Tables, version: int, label: str, now: datetime) -> Tables:
    """The tables, with an entry in the audit log that names their version."""
    log = tables.get(AUDIT_LOG) or InputTable(f"{label}/{AUDIT_LOG}", pl.DataFrame(), is_derived=True)
    entry = make_entry(version, now).with_columns(line=pl.lit(None, pl.Int64))
    rows = pl.concat([log.rows, entry], how="diagonal_relaxed") if log.rows.height else entry
    return {**tables, AUDIT_LOG: attrs.evolve(log, rows=rows)}
