"""The tables that an agency gives, and what reading each of them has in common."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Column, Context, DeclaredTable, InputError, read_table
from moves_etl.domain.fields import fold
from moves_etl.domain.wording import some

ANNUAL, DAILY = "annual", "daily"
_WORDS_OF_UNITS = {
    ANNUAL: "annual annually year yearly peryear milesyear milesyr milesperyear miyr annualmiles",
    DAILY: "daily day perday milesday milesperday miday dailymiles averageday aadvmt",
}
_MILES_PER_KM = 1 / 1.609344
MILES_PER_UNIT = {
    **dict.fromkeys(("mi", "mile", "miles"), 1.0),
    **dict.fromkeys(("km", "kilometers"), _MILES_PER_KM),
    **dict.fromkeys(("ft", "feet"), 1 / 5280),
    "meters": _MILES_PER_KM / 1000,
}
MPH_PER_UNIT = {**dict.fromkeys(("mph", "mih"), 1.0), **dict.fromkeys(("kmh", "kph"), _MILES_PER_KM)}


def _parse_vmt_unit(text: str) -> str:
    for unit, words in _WORDS_OF_UNITS.items():
        if fold(text) in words.split():
            return unit
    raise ValueError(
        f"{text!r} does not say what the VMT is of. Give it in miles, and write annual, or daily for the year's "
        "average day. For weekdays or a season, write daily and add the columns month and day."
    )


def _parse_measure(sizes: Mapping[str, float], advice: str, text: str) -> str:
    if fold(text) not in sizes:
        raise ValueError(f"{text!r} is no unit that links can have. {advice}")
    return fold(text)


def _declare_unit(name: str, sizes: Mapping[str, float], advice: str) -> Column:
    return Column(name, "code", parse=partial(_parse_measure, sizes, advice))


def _parse_weekday(text: str) -> str:
    if fold(text) not in ("5", "weekday", "weekdays", "averageweekday"):
        raise ValueError(f"{text!r} is no weekday, and links give only the weekday's inputs. Leave those rows out.")
    return "weekday"


_COUNTY = Column("county", required=True, codes="county")
_YEAR = Column("year", "integer")
_PERIOD = Column("period", "code", aliases=["time period", "time of day", "tod"], required=True)
_SOURCE_TYPE_HEADINGS = ["sourceTypeID", "source use type"]
_CLASS_HEADINGS = ["class", "HPMSVtypeID", "hpms", "hpms class"]

# Its key is held in `links`, whose message tells of the column `direction`.
LINKS = DeclaredTable(
    "links",
    [
        Column("link", "text", aliases=["linkID"], required=True),
        Column("direction", "text", aliases=["dir"]),
        _COUNTY,
        Column("road_type", "code", aliases=["roadTypeID", "facility type", "functional class"], required=True),
        Column(
            "length",
            "number",
            aliases=["miles", "length miles", "length mi"],
            required=True,
            scale="amount",
            unit="length_unit",
        ),
        _declare_unit("length_unit", MILES_PER_UNIT, "Give the length in miles, km, feet or meters."),
        _PERIOD,
        Column("volume", "number", aliases=["flow"], required=True, scale="amount", unit="volume_unit"),
        _declare_unit("volume_unit", {"veh": 1, "vehicles": 1}, "Give the vehicles of the whole period."),
        Column("speed", "number", aliases=["mph", "speed mph"], required=True, scale="amount", unit="speed_unit"),
        _declare_unit("speed_unit", MPH_PER_UNIT, "Give the speed in mph or km/h."),
        Column("day", "code", aliases=["dayID", "day type"], parse=_parse_weekday),
        Column("vehicle_class", "code", aliases=[*_CLASS_HEADINGS, "source_type", *_SOURCE_TYPE_HEADINGS]),
        _YEAR,
    ],
    remarks=("lanes", "capacity", "node", "name"),
)
HOURS = DeclaredTable(
    "hours",
    [
        _PERIOD,
        Column("hour", "integer", aliases=["hourID"], required=True),
        Column("share", "number", aliases=["fraction"], scale="fraction"),
    ],
    key=("period", "hour"),
)
REGISTRATIONS = DeclaredTable(
    "registrations",
    [
        _COUNTY,
        Column("source_type", "code", aliases=[*_SOURCE_TYPE_HEADINGS, "vehicle_class"], required=True),
        Column("model_year", "integer", aliases=["modelYearID"], required=True),
        Column("fuel", "code", aliases=["fuel_type", "fuelTypeID"]),
        Column("count", "number", aliases=["vehicles", "population"], required=True, scale="amount"),
        _YEAR,
    ],
    key=("county", "source_type", "model_year", "fuel"),
    one_year=True,
)
VMT = DeclaredTable(
    "VMT",
    [
        _COUNTY,
        Column("vehicle_class", "code", aliases=_CLASS_HEADINGS),
        Column("source_type", "code", aliases=_SOURCE_TYPE_HEADINGS),
        Column("vmt", "number", aliases=["vmt (miles)"], scale="amount", unit="unit"),
        Column("annual_vmt", "number", aliases=["HPMSBaseYearVMT"], scale="amount"),
        Column("daily_vmt", "number", aliases=["dvmt", "aadvmt"], scale="amount"),
        Column("unit", "code", aliases=["units", "period", "per", "basis"], parse=_parse_vmt_unit),
        Column("month", "integer", aliases=["monthID"]),
        Column("day", "code", aliases=["dayID", "day type"]),
        _YEAR,
    ],
    key=("county", "vehicle_class", "source_type", "month", "day"),
    one_year=True,
)
CROSSWALK = DeclaredTable(
    "codes",
    [
        Column("table", "code"),
        Column("column", "code", required=True),
        Column("from", "code", required=True),
        Column("to", "code", required=True),
        Column("share", "number", aliases=["fraction"], scale="fraction"),
    ],
    key=("table", "column", "from", "to"),
)


@attrs.frozen
class Scope:
    """The `year` and the base's `counties`. Rows of other counties stop the job, unless it `skips_others`."""

    year: int
    counties: Collection[str]
    skips_others: bool
    context: Context

    def read(self, path: Path, declared: DeclaredTable) -> pl.DataFrame:
        return read_table(path, declared, context=self.context, year=self.year, known={"county": self.counties})

    def mark_other_counties(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with `dropped`: the reason why a row is left out, if it is."""
        is_other = ~pl.col("county").is_in(list(self.counties))
        others = rows.filter(is_other)
        if others.height and not self.skips_others:
            raise InputError(
                f"{others['source'][0]}:{others['line'][0]}: the base has no database for county "
                f"{some(others['county'].unique().sort())}. Add one, correct the code, or pass --skip-other-counties."
            )
        return rows.with_columns(dropped=pl.when(is_other).then(pl.lit("the base does not have its county")))


def split_by_county(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The rows that are not dropped."""
    kept = rows.filter(pl.col("dropped").is_null())
    return {str(county): part for (county,), part in kept.partition_by("county", as_dict=True).items()}


def sum_dropped(rows: pl.DataFrame, amount: str) -> dict[str, float]:
    """By reason, for the ledger."""
    return dict(rows.drop_nulls("dropped").group_by("dropped").agg(pl.sum(amount)).sort("dropped").rows())
