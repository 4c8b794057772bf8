"""The inventory: emissions by place, process and period, with the components that go with them.

Every table carries its parents' keys, so `emissions` alone is a whole inventory. A parent table needs a row only
where it has something to add.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from moves_etl.domain.fields import UNPARSED
from moves_etl.errors import InputError
from moves_etl.model.dataset import Dataset
from moves_etl.model.places import locate_cell
from moves_etl.model.shapes import Shape, TableShape

_LOCATION = ("county", "tribe", "country", "tract", "block", "shape", "location_copy")
_PROCESS = (*_LOCATION, "scc", "emissions_type", "process_copy")
_PERIOD = (*_PROCESS, "period", "operating_type", "start_date", "end_date", "period_copy")


def _declare_table(key: tuple[str, ...], fields: str, required: str = "", *, shared: bool = False) -> TableShape:
    return TableShape(key=key, fields=tuple(fields.split()), required=tuple(required.split()), shared=shared)


def _select_mass(rows: pl.DataFrame) -> pl.DataFrame:
    return rows[["pollutant", "period", "unit", "emissions", *{"year"}.intersection(rows.columns)]]


def _describe(batches: Iterable[Dataset], context: object) -> Mapping[str, Any]:
    labels = {"county": "counties", "scc": "sccs", "period": "periods", "pollutant": "pollutants"}
    seen: dict[str, set[str]] = {column: set() for column in labels}
    records = 0
    for batch in batches:
        emissions = batch.table("emissions", *labels)
        records += emissions.height
        for column, values in seen.items():
            values.update(emissions[column].drop_nulls().unique())
    return {"records": records} | {labels[column]: sorted(values) for column, values in seen.items()}


INVENTORY = Shape(
    name="inventory",
    content=("emissions", "locations", "deletions", "problems"),
    mass=_select_mass,
    describe=_describe,
    meta={"xml": "It was read from an XML submission, whose structure was checked then."},
    tables={
        "header": _declare_table(
            (),
            "user_id program_system_code year model_name model_version creation_date submittal_comment "
            "author organization header_comment submission_type category origin",
            shared=True,
        ),
        "locations": _declare_table(_LOCATION, "location_comment"),
        "excluded_locations": _declare_table(_LOCATION, "excluded_type excluded_area excluded_comment"),
        "processes": _declare_table(
            _PROCESS,
            "aircraft_engine_type process_type process_description last_emissions_year process_status "
            "process_status_year process_comment read_only",
        ),
        "process_identifiers": _declare_table(
            _PROCESS, "identifier identifier_system identifier_start identifier_end read_only"
        ),
        "regulations": _declare_table(
            _PROCESS, "regulation agency_text first_year last_year regulation_comment read_only"
        ),
        "controls": _declare_table(
            _PROCESS,
            "control_description capture_efficiency effectiveness penetration first_year last_year control_comment",
        ),
        "control_measures": _declare_table(_PROCESS, "control_measure control_sequence"),
        "control_pollutants": _declare_table(_PROCESS, "pollutant reduction_efficiency"),
        "deletions": _declare_table(_PROCESS, "period operating_type"),
        "periods": _declare_table(
            _PERIOD, "activity_type activity activity_unit material activity_year activity_source period_comment"
        ),
        "quality_identifiers": _declare_table(_PERIOD, "identifier identifier_system"),
        "operating_details": _declare_table(
            _PERIOD,
            "hours_per_period days_per_week hours_per_day weeks_per_period "
            "winter_percent spring_percent summer_percent fall_percent",
        ),
        "parameters": _declare_table(
            _PERIOD,
            "parameter parameter_value parameter_numerator parameter_denominator parameter_year parameter_source "
            "parameter_comment",
        ),
        "emissions": _declare_table(
            _PERIOD,
            "pollutant emissions unit factor factor_numerator factor_denominator factor_formula factor_text method "
            "factor_reference algorithm algorithm_comment accuracy de_minimis comment "
            "co2e co2e_unit co2e_factor co2e_source scope fleet",
            "county scc period pollutant emissions unit",
        ),
        "activity": _declare_table(_PERIOD, "measure quantity fleet", "county scc period measure quantity"),
        # What a reader found wrong with a file's structure, and the column letter of each field in a sheet.
        "problems": _declare_table((), "check message", "check message", shared=True),
        "cells": _declare_table((), "field letter", "source field letter", shared=True),
    },
)

TOTALS = Shape(
    name="totals",
    content=("emissions",),
    mass=_select_mass,
    tables={"emissions": _declare_table((), "pollutant emissions unit", "period pollutant emissions unit")},
)


def refuse_unparsed(data: Dataset) -> None:
    """Stop at a cell that could not be read, where no format check would get to report it."""
    for frame in data.tables.values():
        for column in frame.columns:
            if column.endswith(UNPARSED) and frame[column].null_count() < frame.height:
                row = frame.filter(pl.col(column).is_not_null()).row(0, named=True)
                field = column.removesuffix(UNPARSED)
                raise InputError(
                    f"{locate_cell(row, field, data)}: {row[column][:80]!r} cannot be read as {field}. "
                    "Correct the cell; `moves-etl validate` lists all such cells."
                )


def require_parsed(data: Dataset) -> Dataset:
    """The data, unless it is an inventory with a cell that could not be read."""
    if data.shape == INVENTORY.name:
        refuse_unparsed(data)
    return data
