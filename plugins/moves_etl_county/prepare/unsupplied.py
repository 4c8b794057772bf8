"""The check county.unsupplied: no database is built while a prepared one lacks what could not be carried."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable
from moves_etl_county.checks.profiles import BUILD, ONROAD
from moves_etl_county.database.shape import SHAPE, UNSUPPLIED


def _find_unfinished_databases(data: Dataset, context: Context) -> pl.DataFrame:
    databases = data["databases"]
    if UNSUPPLIED not in databases.columns:
        raise NotApplicable
    return databases.drop_nulls(UNSUPPLIED)


NOTHING_UNSUPPLIED = Check(
    id="county.unsupplied",
    name="A prepared database has the tables that could not be carried to its year",
    find=_find_unfinished_databases,
    message="{database} has no data for {year} in {unsupplied}.",
    remedy="Write only a workbook, fill in those sheets, and convert it. For fuels, pass --set county.defaults=SOURCE.",
    shape=SHAPE,
    table="databases",
    profiles=(BUILD, ONROAD),
)
