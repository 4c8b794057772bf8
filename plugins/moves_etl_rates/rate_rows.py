"""Reads the rows of a rate table, and decodes their IDs. A key by which they are not broken out becomes null."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from moves_etl import FIELDS, Field, InputError, Table
from moves_etl.domain.output_tables import RUN_ID, SATURATED, match_fields
from moves_etl.domain.sccs import ONROAD_DIGITS, onroad_id
from moves_etl.tables.moves.rate_tables import PER_HOUR, PER_PROFILE, PER_VEHICLE, STARTS_PER_VEHICLE
from moves_etl_rates.keys import ALL_PROCESSES, KEY_FIELDS, describe_first_cell

_FIELDS = KEY_FIELDS | {
    "MOVESRunID": RUN_ID,
    "MOVESScenarioID": Field("scenario", "code"),
    "temperatureProfileID": Field("profile", "integer"),
    "pollutantID": FIELDS["pollutant_id"],
    "processID": FIELDS["process"],
    "SCC": FIELDS["scc"],
}
_LONG_IDS = ("link", "profile")  # the others fit in 32 bits
# The hotelling mode whose hours each process of rateperhour is for.
_MODE_BY_PROCESS = {17: 200, 90: 200, 91: 201, 93: 203}
_LEAST_LINK_WITH_SPEED = 10**7


def read_rates(table: Table, name: str, is_project: Mapping[int, bool]) -> pl.DataFrame:
    """The columns `run_id`, `scenario`, the KEYS, `pollutant_id`, `process` and `rate`, which may be null.

    `name` says which rate table it is. `is_project` has the runs whose scale is known.
    """
    rate_column = PER_VEHICLE if name == PER_PROFILE else name
    wanted_fields = {column: field for column, field in _FIELDS.items() if field.name != "mode"}
    fields = match_fields(wanted_fields | {rate_column: Field("rate", "number")}, table.columns)
    blocks = [_clean_ids(block, table.label) for block in table.values(fields)]
    if not blocks:
        blocks = [_clean_ids(pl.DataFrame(schema={"rate": pl.Float64}), table.label)]
    rates = pl.concat(blocks, rechunk=True)
    _refuse_impossible_rates(rates, table.label)
    if name != STARTS_PER_VEHICLE:
        rates = _require_processes(rates, name, table.label)
    rates = _decode_zones(rates)
    if name == PER_HOUR:
        mode = pl.col("process").replace_strict(_MODE_BY_PROCESS, default=None, return_dtype=pl.Int32)
        rates = rates.with_columns(mode=mode)
    return _decode_links(rates, is_project, table.label)


def _clean_ids(block: pl.DataFrame, label: str) -> pl.DataFrame:
    """The block with every column, where absent as nulls, and with the IDs that only its SCC gives."""
    absent_fields = [field for field in _FIELDS.values() if field.name not in block.columns]
    block = block.with_columns(pl.lit(None, field.dtype).alias(field.name) for field in absent_fields)
    ids = {field.name: _clean_id(field.name) for field in _FIELDS.values() if field.kind == "integer"}
    try:
        return block.select("rate", scenario=pl.col("scenario").fill_null("").cast(pl.Categorical), **ids)
    except pl.exceptions.InvalidOperationError:
        raise InputError(f"{label}: an ID is far too large. Check that the columns have their own names.") from None


def _clean_id(name: str) -> pl.Expr:
    ids = pl.col(name)
    if name != "link":  # a project may number a link 0
        ids = ids.replace(0, None)
    if name in ONROAD_DIGITS:
        ids = pl.coalesce(ids, onroad_id(pl.col("scc"), name))
    if name == "run_id":
        ids = ids.fill_null(1)
    return ids if name in _LONG_IDS else ids.cast(pl.Int32)


def _refuse_impossible_rates(rates: pl.DataFrame, label: str) -> None:
    is_possible = pl.col("rate").is_between(0, SATURATED, closed="left")
    impossible = rates.filter(~is_possible.fill_null(True))  # a NULL is left to the checks
    if impossible.height:
        cell, rate = describe_first_cell(impossible), impossible["rate"][0]
        raise InputError(f"{label}: the rate of {cell} is {rate}. Run MOVES again.")


def _require_processes(rates: pl.DataFrame, name: str, label: str) -> pl.DataFrame:
    """Rates may be of all processes together, but for those per hour, whose process says which hours they take."""
    if name != PER_HOUR and not rates["process"].count():
        rates = rates.with_columns(process=pl.lit(ALL_PROCESSES, pl.Int32))
    if rates["process"].has_nulls() or rates["pollutant_id"].has_nulls():
        raise InputError(f"{label}: a rate has no processID or no pollutantID. Export the table with both.")
    return rates


def _decode_zones(rates: pl.DataFrame) -> pl.DataFrame:
    """A zoneID is the county times 10, and a temperatureProfileID is the zone times 10,000 plus the month times 100."""
    profile = pl.col("profile")
    county = pl.coalesce("county_id", pl.col("zone") // 10, profile // 100_000)
    month = pl.coalesce("month", (profile // 100 % 100).replace(0, None))
    return rates.with_columns(county_id=county.cast(pl.Int32), month=month.cast(pl.Int32)).drop("zone", "profile")


def _decode_links(rates: pl.DataFrame, is_project: Mapping[int, bool], label: str) -> pl.DataFrame:
    """Outside Project scale a link ID only spells other keys. Fill those in, and clear the link."""
    link = pl.col("link")
    if (rates["link"] == 0).any():  # a run whose only link is 0 is not broken out by link
        rates = rates.with_columns(pl.when((link != 0).any().over("run_id")).then(link))
    is_decoded = pl.col("run_id").is_in(_list_runs_with_coded_links(rates, is_project, label))
    filled_keys = {
        name: pl.coalesce(name, pl.when(is_decoded, link != 0).then(value)).cast(pl.Int32)
        for name, value in _split_link().items()
    }
    return rates.with_columns(**filled_keys, link=pl.when(~is_decoded).then(link))


def _list_runs_with_coded_links(rates: pl.DataFrame, is_project: Mapping[int, bool], label: str) -> list[int]:
    """A run whose scale is not known is taken to have coded links if every one of them reads as a code."""
    on_links = rates.filter(pl.col("link") != 0)
    run_ids = []
    for run_id, all_are_codes in on_links.group_by("run_id").agg(_is_coded_link().all()).iter_rows():
        if all_are_codes and not is_project.get(run_id):
            run_ids.append(run_id)
        elif is_project.get(run_id) is False:
            link = on_links.filter(~_is_coded_link(), run_id=run_id)["link"][0]
            raise InputError(
                f"{label}: link {link} does not spell its county, road type and speed bin, as at this scale it must. "
                "Export the table again, with the IDs as MOVES wrote them."
            )
    return run_ids


def _strip_speed_bin() -> pl.Expr:
    """A coded link ID is the county, a 0 and the road type. In rateperdistance, two digits of speed bin follow."""
    link = pl.col("link")
    return pl.when(link >= _LEAST_LINK_WITH_SPEED).then(link // 100).otherwise(link)


def _split_link() -> dict[str, pl.Expr]:
    link = pl.col("link")
    return {
        "county_id": _strip_speed_bin() // 100,
        "road_type": _strip_speed_bin() % 10,
        "speed_bin": pl.when(link >= _LEAST_LINK_WITH_SPEED).then(link % 100).replace(0, None),
    }


def _is_coded_link() -> pl.Expr:
    keys = _split_link()
    agrees_with_columns = [(pl.col(name) == value).fill_null(True) for name, value in keys.items()]
    return pl.all_horizontal(
        _strip_speed_bin() // 10 % 10 == 0,
        keys["county_id"].is_between(1001, 99_999),
        keys["road_type"].is_between(1, 5),
        (keys["speed_bin"] <= 16).fill_null(True),
        *agrees_with_columns,
    )
