"""Reads the rate tables, and decodes their IDs. A dimension that is not broken out becomes null."""

from __future__ import annotations

from collections.abc import Iterable

import polars as pl

from moves_etl import FIELDS, Field, InputError
from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.table import Table

DISTANCE, VEHICLE, PROFILE = "rateperdistance", "ratepervehicle", "rateperprofile"
START, HOUR, STARTS = "rateperstart", "rateperhour", "startspervehicle"
ALL_PROCESSES = 0  # of a table that is not broken out by process
OFF_NETWORK = 1
STARTING = (2, 16)  # the processes of a start
NAMES = (DISTANCE, VEHICLE, PROFILE, START, HOUR, STARTS)
_RATES = ("ratePerDistance", "ratePerVehicle", "ratePerStart", "ratePerHour", "startsPerVehicle")
# What a rate may depend on, under our names and MOVES's.
DIMENSIONS = {
    "county_id": "countyID",
    "link": "linkID",
    "year": "yearID",
    "month": "monthID",
    "day": "dayID",
    "hour": "hourID",
    "source_type": "sourceTypeID",
    "reg_class": "regClassID",
    "fuel_type": "fuelTypeID",
    "model_year": "modelYearID",
    "road_type": "roadTypeID",
    "speed_bin": "avgSpeedBinID",
    "mode": "opModeID",
}
IDS = {column: Field(name, "integer") for name, column in DIMENSIONS.items()} | {"zoneID": FIELDS["zone"]}
_COLUMNS = IDS | {
    "MOVESRunID": output_tables.RUN_ID,
    "MOVESScenarioID": Field("scenario", "code"),
    "temperatureProfileID": Field("profile", "integer"),
    "pollutantID": FIELDS["pollutant_id"],
    "processID": FIELDS["process"],
    "SCC": FIELDS["scc"],
}
KNOWN_COLUMNS = (*output_tables.KNOWN_COLUMNS, *_COLUMNS, *_RATES)
# The hotelling mode whose hours each process of rateperhour is for.
_MODES = {17: 200, 90: 200, 91: 201, 93: 203}
_SCC_DIGITS = {"fuel_type": 2, "source_type": 4, "road_type": 6, "process": 8}
_LONG_LINK = 10**7  # from here up a link ID ends in a speed bin


def name_of(columns: Iterable[str]) -> str | None:
    """Which rate table has these columns. A county input database has a startspervehicle of another kind."""
    present = set(map(fold, columns))
    if {"ratepervehicle", "temperatureprofileid"} <= present:
        return PROFILE
    if STARTS in present:
        return STARTS if "hourid" in present else None
    return next((name for name in NAMES if name in present and "pollutantid" in present), None)


def read_rates(table: Table, name: str, projects: dict[int, bool]) -> pl.DataFrame:
    """`run_id`, `scenario`, the DIMENSIONS, `pollutant_id`, `process` and `rate`, which may be null.

    `projects` says of each run that states its scale whether its link IDs are the user's own.
    """
    rate = dict.fromkeys([VEHICLE if name == PROFILE else name], Field("rate", "number"))
    fields = {c: f for c, f in output_tables.present(_COLUMNS | rate, table.columns).items() if f.name != "mode"}
    blocks = [_narrowed(block, table.label) for block in table.values(fields)]
    rows = pl.concat(blocks or [_narrowed(pl.DataFrame(schema={"rate": pl.Float64}), table.label)], rechunk=True)
    wrong = rows.filter(~pl.col("rate").is_between(0, output_tables.SATURATED, "left").fill_null(True))
    if wrong.height:
        raise InputError(f"{table.label}: the rate of {cell_of(wrong)} is {wrong['rate'][0]}. Run MOVES again.")
    if name not in (STARTS, HOUR) and not rows["process"].count():
        rows = rows.with_columns(process=pl.lit(ALL_PROCESSES, pl.Int32))
    if name != STARTS and (rows["process"].has_nulls() or rows["pollutant_id"].has_nulls()):
        raise InputError(f"{table.label}: a rate has no processID or no pollutantID. Export the table with both.")
    county = pl.coalesce("county_id", pl.col("zone") // 10, pl.col("profile") // 100_000)
    month = pl.coalesce("month", (pl.col("profile") // 100 % 100).replace(0, None))
    mode = pl.col("process").replace_strict(_MODES, default=None) if name == HOUR else pl.lit(None)
    rows = rows.with_columns(county_id=county.cast(pl.Int32), month=month.cast(pl.Int32), mode=mode.cast(pl.Int32))
    return _links_decoded(rows, projects, table.label).drop("zone", "profile")


def _narrowed(block: pl.DataFrame, label: str) -> pl.DataFrame:
    """Every column, in 32 bits where that will do, with the IDs that only the SCC gives."""
    absent = [field for field in _COLUMNS.values() if field.name not in block.columns]
    block = block.with_columns(pl.lit(None, field.dtype).alias(field.name) for field in absent)
    scc = pl.when(pl.col("scc").str.contains(r"^220\d{7}$")).then("scc")
    numbers = {}
    for name in (field.name for field in _COLUMNS.values() if field.kind == "integer"):
        value = pl.col(name) if name == "link" else pl.col(name).replace(0, None)
        if name in _SCC_DIGITS:
            value = pl.coalesce(value, scc.str.slice(_SCC_DIGITS[name], 2).cast(pl.Int64).replace(0, None))
        numbers[name] = value if name in ("link", "profile") else value.cast(pl.Int32)
    numbers["run_id"] = numbers["run_id"].fill_null(1)
    try:
        return block.select("rate", scenario=pl.col("scenario").fill_null("").cast(pl.Categorical), **numbers)
    except pl.exceptions.InvalidOperationError:
        raise InputError(f"{label}: an ID is far too large. Check that the columns have their own names.") from None


def _links_decoded(rows: pl.DataFrame, projects: dict[int, bool], label: str) -> pl.DataFrame:
    """Outside project scale a link ID only spells its zone, road type and speed bin, and is let go.

    A link 0 is one of a project's where the run has others, and else means that links are not broken out.
    """
    link = pl.col("link")
    if (rows["link"] == 0).any():
        rows = rows.with_columns(pl.when((link != 0).any().over("run_id")).then(link))
    short = pl.when(link >= _LONG_LINK).then(link // 100).otherwise(link)
    spelled = {
        "county_id": short // 100,
        "road_type": short % 10,
        "speed_bin": pl.when(link >= _LONG_LINK).then(link % 100).replace(0, None),
    }
    fits = pl.all_horizontal(
        short // 10 % 10 == 0,
        spelled["county_id"].is_between(1001, 99_999),
        spelled["road_type"].is_between(1, 5),
        (spelled["speed_bin"] <= 16).fill_null(True),
        *((pl.col(name) == value).fill_null(True) for name, value in spelled.items()),
    )
    coded = []
    for run_id, all_fit in rows.filter(link != 0).group_by("run_id").agg(fits.all()).iter_rows():
        if projects.get(run_id) is False and not all_fit:
            odd = rows.filter(~fits, link != 0, run_id=run_id)["link"][0]
            raise InputError(
                f"{label}: link {odd} does not spell its county, road type and speed bin, as at this scale it must. "
                "Export the table again, with the IDs as MOVES wrote them."
            )
        coded += [run_id] if all_fit and not projects.get(run_id) else []
    decodes = pl.col("run_id").is_in(coded)
    filled = {
        name: pl.coalesce(name, pl.when(decodes, link != 0).then(value)).cast(pl.Int32)
        for name, value in spelled.items()
    }
    return rows.with_columns(**filled, link=pl.when(~decodes).then("link"))


def cell_of(rows: pl.DataFrame) -> str:
    """The first row's place, in MOVES's words."""
    names = DIMENSIONS | {"pollutant_id": "pollutantID", "process": "processID"}
    row = rows.row(0, named=True)
    return ", ".join(f"{column} {row[name]}" for name, column in names.items() if row.get(name) is not None) or "all"
