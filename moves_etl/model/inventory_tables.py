"""The tables of an inventory, each with its key and its fields."""

import attrs


@attrs.frozen(kw_only=True)
class TableShape:
    """One table: the columns that place a row, its other columns, and those that it must have.

    A `shared` table is about the whole source, not a county, and every batch carries all of it.
    """

    key: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    shared: bool = False


_LOCATION = ("county", "tribe", "country", "tract", "block", "shape", "location_copy")
_PROCESS = (*_LOCATION, "scc", "emissions_type", "process_copy")
_PERIOD = (*_PROCESS, "period", "operating_type", "start_date", "end_date", "period_copy")


def _declare_table(key: tuple[str, ...], fields: str, required: str = "", *, shared: bool = False) -> TableShape:
    return TableShape(key=key, fields=tuple(fields.split()), required=tuple(required.split()), shared=shared)


INVENTORY_TABLES = {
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
    "regulations": _declare_table(_PROCESS, "regulation agency_text first_year last_year regulation_comment read_only"),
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
    # For a summary: the counties that each amount of `adjust` came off, and those of areas, which it leaves undone.
    "subtractions": _declare_table((), "county area year period pollutant", "place", shared=True),
    "cells": _declare_table((), "field letter", "source field letter", shared=True),
}
AMOUNTS = {"emissions": "emissions", "activity": "quantity", "periods": "activity"}  # the column that adds up
