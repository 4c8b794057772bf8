"""Reads what a conversion needs from a MOVES RunSpec."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from moves_etl.domain.dimensions import DIMENSIONS, ONROAD
from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl.domain.sccs import ONROAD_DIGITS
from moves_etl.errors import InputError
from moves_etl.tables.text import decode

if TYPE_CHECKING:
    from lxml.etree import _Element

MAX_BYTES = 16 << 20
RUNSPEC_ENDINGS = (".mrs", ".xml")
_ID_LIMIT = 1 << 31
_START = re.compile(rb"(?s)(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE.*?(?=<runspec)|\s)*+<runspec[\s>]")
_XML_DECLARATION = re.compile(r"\A<\?xml\s[^>]*\?>")
_COLUMN_BY_TAG = {item.runspec_tag: item.column for item in DIMENSIONS if item.runspec_tag} | {"onroadscc": "SCC"}
_COLUMNS_IN_SCC = {dimension.column for dimension in DIMENSIONS if dimension.name in ONROAD_DIGITS}
_NONROAD_COLUMNS = {dimension.column for dimension in DIMENSIONS if ONROAD not in dimension.models}
_TIMES_SUMMED = {"year": ("monthID", "dayID", "hourID"), "month": ("dayID", "hourID"), "24-hour day": ("hourID",)}


@attrs.frozen(kw_only=True)
class RunSpec:
    """What a RunSpec asks for.

    - `facts` have the names that those of movesrun have.
    - `times` has the `months`, `days` and `hours`. Each is None where none is listed, and empty where it is unclear.
    - `processes` are pairs of a pollutant and a process.
    - `selected` has the IDs of `county`, `state`, `road_type`, `fuel_type`, `month`, `day`, `hour` and `vehicle`,
      which is the source type times 100 plus the fuel.
    - `choices` has the `vehicles`, nonroad ones too, and the `roads` as written, to compare two RunSpecs by.
    - `summed_away` names the columns that the output is known not to be broken out by.
    """

    path: Path
    facts: dict[str, str | None]
    times: dict[str, list[int] | None]
    years: list[int]
    processes: list[tuple[int, int]]
    selected: dict[str, set[int]]
    choices: dict[str, set[tuple[str | None, ...]]]
    summed_away: set[str]
    skips_final_aggregation: bool

    @property
    def name(self) -> str:
        return self.path.stem.casefold()

    def selects_county(self, county_id: int) -> bool:
        counties, states = self.selected["county"], self.selected["state"]
        return not (counties or states) or county_id in counties or county_id // 1000 in states

    def selects_year(self, year: int) -> bool:
        return not self.years or year in self.years

    def selects(self, county_id: int | None, year: int | None) -> bool:
        return (county_id is None or self.selects_county(county_id)) and (year is None or self.selects_year(year))

    def selects_some(self, counties: Collection[int], years: Collection[int]) -> bool:
        selects_a_county = not counties or any(map(self.selects_county, counties))
        selects_a_year = not years or any(map(self.selects_year, years))
        return selects_a_county and selects_a_year

    def explain_misfit(self, counties: Collection[int], years: Collection[int]) -> str | None:
        """Why rows of these counties and years cannot have come from it, if so."""
        if other_counties := [county_id for county_id in counties if not self.selects_county(county_id)]:
            return f"{self.path.name} does not select county {min(other_counties):05}"
        if other_years := [year for year in years if not self.selects_year(year)]:
            return f"{self.path.name} does not select the year {min(other_years)}"
        return None


def is_runspec(path: Path) -> bool:
    """Goes by the first bytes. Without NULs and a byte order mark, the first tag is the same in every encoding."""
    with path.open("rb") as file:
        start = file.read(2048)
    return _START.match(start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")) is not None


def find_runspecs(folder: Path) -> list[Path]:
    candidates = (path for path in folder.iterdir() if path.suffix.lower() in RUNSPEC_ENDINGS)
    return sorted(path for path in candidates if path.is_file() and is_runspec(path))


def read_runspec(path: Path) -> RunSpec:
    root = parse_runspec(path)
    facts = _read_facts(root)
    try:
        times = _read_times(root)
        years = [_read_id(year, "key") for year in root.iterfind("timespan/year")]
        processes = _read_processes(root)
        selected = _read_selections(root, times)
        _refuse_huge_ids([years, *processes, *selected.values()])
    except ValueError as error:
        raise InputError(
            f"{path}: a key of this RunSpec is not a number ({error}). Save it again from MOVES."
        ) from None
    return RunSpec(
        path=path,
        facts=facts,
        times=times,
        years=years,
        processes=processes,
        selected=selected,
        choices=_read_choices(root),
        summed_away=_find_summed_away(root, facts),
        skips_final_aggregation=_read_attribute(root, "donotperformfinalaggregation", "selected") == "true",
    )


def parse_runspec(path: Path) -> _Element:
    """The file's XML as it stands, for a caller that will write it again."""
    from lxml import etree

    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: a RunSpec may have at most {MAX_BYTES >> 20} MB. Is this the right file?")
    # MOVES writes the description in the Windows code page, so a declaration that an editor added may be untrue.
    text = _XML_DECLARATION.sub("", decode(path.read_bytes(), path).lstrip())
    parser = etree.XMLParser(resolve_entities=False, no_network=True, strip_cdata=False)
    try:
        root = etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{path}:{error.lineno}: not well-formed XML ({error.msg}). Save it again from MOVES."
        ) from None
    if root.tag != "runspec":
        raise InputError(f"{path}: this is not a RunSpec. Name the .mrs file that MOVES ran.")
    return root


def _read_attribute(root: _Element, tag: str, attribute: str) -> str | None:
    element = root.find(f".//{tag}")
    return None if element is None else element.get(attribute)


def _read_id(element: _Element, attribute: str) -> int:
    return int(element.get(attribute, ""))


def _read_ids(root: _Element, xpath: str, attribute: str) -> set[int]:
    return {_read_id(element, attribute) for element in root.iterfind(xpath)}


def _refuse_huge_ids(groups: Iterable[Iterable[int]]) -> None:
    if any(abs(id) >= _ID_LIMIT for ids in groups for id in ids):
        raise ValueError("it is too large")


def _read_facts(root: _Element) -> dict[str, str | None]:
    return {
        "time_step": _read_attribute(root, "outputtimestep", "value"),
        "mass_unit": _read_attribute(root, "massfactors", "units"),
        "energy_unit": _read_attribute(root, "massfactors", "energyunits"),
        "distance_unit": _read_attribute(root, "distancefactors", "units"),
        "scale": _read_attribute(root, "modelscale", "value"),
        "domain": _read_attribute(root, "modeldomain", "value"),
        "models": "|".join(model.get("value", "") for model in root.iterfind("models/model")) or None,
        "version": root.get("version"),
        "aggregated_by": _read_attribute(root, "aggregateBy", "key"),
    }


def _read_times(root: _Element) -> dict[str, list[int] | None]:
    return {
        "months": _read_time_ids(root, "month", range(1, 13)),
        "days": _read_time_ids(root, "day", (WEEKEND, WEEKDAY)),
        "hours": _read_hours(root),
    }


def _read_hours(root: _Element) -> list[int] | None:
    first = _read_time_ids(root, "beginhour", range(1, 25))
    last = _read_time_ids(root, "endhour", range(1, 25))
    if not first:
        return first
    if not last:
        return last
    return list(range(first[0], last[0] + 1))


def _read_time_ids(root: _Element, tag: str, known_ids: Sequence[int]) -> list[int] | None:
    """None where there is no such tag, and empty where one has an unknown ID."""
    ids = {_read_time_id(element, known_ids) for element in root.iterfind(f"timespan/{tag}")}
    if not ids:
        return None
    return [id for id in known_ids if id in ids] if ids.issubset(known_ids) else []


def _read_time_id(element: _Element, known_ids: Sequence[int]) -> int | None:
    """`id` is the ID itself, and `key` its index in MOVES's list: `<month key="7">` is August."""
    index = int(element.get("key", "-1"))
    if element.get("id"):
        return _read_id(element, "id")
    return known_ids[index] if 0 <= index < len(known_ids) else None


def _read_processes(root: _Element) -> list[tuple[int, int]]:
    pairs = root.iterfind(".//pollutantprocessassociation")
    return [(_read_id(pair, "pollutantkey"), _read_id(pair, "processkey")) for pair in pairs]


def _read_selections(root: _Element, times: Mapping[str, list[int] | None]) -> dict[str, set[int]]:
    vehicles = root.iterfind("*/onroadvehicleselection[@sourcetypeid][@fueltypeid]")
    return {
        "county": _read_ids(root, ".//geographicselection[@type='COUNTY']", "key"),
        "state": _read_ids(root, ".//geographicselection[@type='STATE']", "key"),
        "road_type": _read_ids(root, "roadtypes/roadtype", "roadtypeid"),
        "fuel_type": _read_ids(root, "*/*[@fueltypeid]", "fueltypeid"),
        "vehicle": {_read_id(vehicle, "sourcetypeid") * 100 + _read_id(vehicle, "fueltypeid") for vehicle in vehicles},
        "month": set(times["months"] or ()),
        "day": set(times["days"] or ()),
        "hour": set(times["hours"] or ()),
    }


def _read_choices(root: _Element) -> dict[str, set[tuple[str | None, ...]]]:
    vehicles = root.iter("onroadvehicleselection", "offroadvehicleselection")
    return {
        "vehicles": {(item.get("sourcetypeid"), item.get("sectorid"), item.get("fueltypeid")) for item in vehicles},
        "roads": {(road.get("roadtypeid"),) for road in root.iterfind("roadtypes/roadtype")},
    }


def _find_summed_away(root: _Element, facts: Mapping[str, str | None]) -> set[str]:
    unselected = root.iterfind("outputemissionsbreakdownselection/*[@selected='false']")
    unselected_tags = {element.tag for element in unselected}
    if not unselected_tags:
        return set()
    columns = {column for tag, column in _COLUMN_BY_TAG.items() if tag in unselected_tags}
    if "SCC" not in columns:  # an onroad SCC breaks the output out by all that it spells
        columns -= _COLUMNS_IN_SCC
    columns.update(_TIMES_SUMMED.get((facts["time_step"] or "").lower(), ()))
    if (facts["models"] or "").lower() == ONROAD:
        columns |= {"SCC", *_NONROAD_COLUMNS}
    place_details = {element.get("description") for element in root.iter("geographicoutputdetail")}
    if place_details & {"COUNTY", "STATE", "NATION"}:
        columns |= {"zoneID", "linkID"}
    return columns
