"""Reads what a conversion needs from a MOVES RunSpec."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from moves_etl.domain.dimensions import DIMENSIONS, ONROAD
from moves_etl.errors import InputError

if TYPE_CHECKING:
    from lxml.etree import _Element

MAX_BYTES = 16 << 20
_COLUMN_BY_TAG = {item.runspec_tag: item.column for item in DIMENSIONS if item.runspec_tag} | {"onroadscc": "SCC"}
_IN_SCC = {"fuelTypeID", "processID", "roadTypeID", "sourceTypeID"}  # an onroad SCC breaks the output out by these
_TIMES_SUMMED = {"year": ("monthID", "dayID", "hourID"), "month": ("dayID", "hourID"), "24-hour day": ("hourID",)}


@attrs.frozen
class RunSpec:
    """`facts` are named as movesrun's. A time list is None where there is none, and empty where unclear.

    `selected` has the IDs chosen of `county`, `state`, `road_type`, `fuel_type`, `month`, `day`, `hour` and `vehicle`,
    which is the source type times 100 plus the fuel. `summed_away` names the columns that the output is known not to
    be broken out by, and `unaggregated` says that its keys may repeat.
    """

    path: Path
    facts: dict[str, str | None]
    times: dict[str, list[int] | None]
    years: list[int]
    processes: list[tuple[int, int]]
    choices: dict[str, set[tuple[str | None, ...]]]
    selected: dict[str, set[int]]
    summed_away: set[str]
    unaggregated: bool

    def misfit(self, counties: Collection[int], years: Collection[int]) -> str | None:
        """Why rows of these counties and years cannot have come from it, if so."""
        own, states = self.selected["county"], self.selected["state"]
        if (own or states) and (others := [id for id in counties if id not in own and id // 1000 not in states]):
            return f"{self.path.name} does not select county {min(others):05}"
        if self.years and (others := [year for year in years if year not in self.years]):
            return f"{self.path.name} does not select the year {min(others)}"
        return None


def is_runspec(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(2048).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return re.match(rb"(?s)(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE.*?(?=<runspec)|\s)*+<runspec[\s>]", head) is not None


def runspecs_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.suffix.lower() in (".mrs", ".xml") and p.is_file() and is_runspec(p))


def read_runspec(path: Path) -> RunSpec:
    root = _parse(path)

    def value(tag: str, attribute: str = "value") -> str | None:
        element = root.find(f".//{tag}")
        return None if element is None else element.get(attribute)

    facts = {
        "time_step": value("outputtimestep"),
        "mass_unit": value("massfactors", "units"),
        "energy_unit": value("massfactors", "energyunits"),
        "distance_unit": value("distancefactors", "units"),
        "scale": value("modelscale"),
        "domain": value("modeldomain"),
        "models": "|".join(model.get("value", "") for model in root.iterfind("models/model")) or None,
        "version": root.get("version"),
        "aggregated_by": value("aggregateBy", "key"),
    }
    try:
        begin, end = _times(root, "beginhour", range(1, 25)), _times(root, "endhour", range(1, 25))
        times = {
            "months": _times(root, "month", range(1, 13)),
            "days": _times(root, "day", (2, 5)),
            "hours": begin and end and list(range(begin[0], end[0] + 1)),
        }
        years = [int(year.get("key", "")) for year in root.iterfind("timespan/year")]
        pairs = root.iterfind(".//pollutantprocessassociation")
        processes = [(int(pair.get("pollutantkey", "")), int(pair.get("processkey", ""))) for pair in pairs]
        selected = {
            "county": _ids(root, ".//geographicselection[@type='COUNTY']", "key"),
            "state": _ids(root, ".//geographicselection[@type='STATE']", "key"),
            "road_type": _ids(root, "roadtypes/roadtype", "roadtypeid"),
            "fuel_type": _ids(root, "*/*[@fueltypeid]", "fueltypeid"),
            "vehicle": _vehicle_ids(root),
        } | {name.removesuffix("s"): set(ids or ()) for name, ids in times.items()}
        if any(abs(id) >= 1 << 31 for ids in (years, *processes, *selected.values()) for id in ids):
            raise ValueError("it is too large")
    except ValueError as error:
        raise InputError(
            f"{path}: a key of this RunSpec is not a number ({error}). Save it again from MOVES."
        ) from None
    vehicles = root.iter("onroadvehicleselection", "offroadvehicleselection")
    choices: dict[str, set[tuple[str | None, ...]]] = {
        "vehicles": {tuple(map(vehicle.get, ("sourcetypeid", "sectorid", "fueltypeid"))) for vehicle in vehicles},
        "roads": {(road.get("roadtypeid"),) for road in root.iterfind("roadtypes/roadtype")},
    }
    unaggregated = value("donotperformfinalaggregation", "selected") == "true"
    return RunSpec(path, facts, times, years, processes, choices, selected, _summed_away(root, facts), unaggregated)


def _ids(root: _Element, path: str, attribute: str) -> set[int]:
    return {int(element.get(attribute, "")) for element in root.iterfind(path)}


def _vehicle_ids(root: _Element) -> set[int]:
    vehicles = root.iterfind("*/onroadvehicleselection[@sourcetypeid][@fueltypeid]")
    return {int(vehicle.get("sourcetypeid", "")) * 100 + int(vehicle.get("fueltypeid", "")) for vehicle in vehicles}


def _summed_away(root: _Element, facts: dict[str, str | None]) -> set[str]:
    off = {element.tag for element in root.iterfind("outputemissionsbreakdownselection/*[@selected='false']")}
    if not off:
        return set()
    columns = {column for tag, column in _COLUMN_BY_TAG.items() if tag in off}
    if "SCC" not in columns:
        columns -= _IN_SCC
    columns.update(_TIMES_SUMMED.get((facts["time_step"] or "").lower(), ()))
    if (facts["models"] or "").lower() == "onroad":
        columns |= {"SCC", *(item.column for item in DIMENSIONS if ONROAD not in item.models)}
    if any(e.get("description") in ("COUNTY", "STATE", "NATION") for e in root.iter("geographicoutputdetail")):
        columns |= {"zoneID", "linkID"}
    return columns


def _parse(path: Path) -> _Element:
    from lxml import etree

    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: a RunSpec may have at most {MAX_BYTES >> 20} MB. Is this the right file?")
    raw = path.read_bytes()
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    try:
        try:
            root = etree.fromstring(raw.lstrip(), parser)
        except etree.XMLSyntaxError:  # MOVES writes the description in the Windows code page and declares none
            root = etree.fromstring(raw.decode("cp1252", errors="replace").lstrip().encode(), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{path}:{error.lineno}: not well-formed XML ({error.msg}). Save it again from MOVES."
        ) from None
    if root.tag != "runspec":
        raise InputError(f"{path}: this is not a RunSpec. Name the .mrs file that MOVES ran.")
    return root


def _times(root: _Element, tag: str, ids: range | tuple[int, ...]) -> list[int] | None:
    """`id` is the ID itself, and `key` its index in MOVES's list: `<month key="7">` is August."""
    found = set()
    for element in root.iterfind(f"timespan/{tag}"):
        given, index = element.get("id"), int(element.get("key", "-1"))
        found.add(int(given) if given else ids[index] if 0 <= index < len(ids) else -1)
    return None if not found else sorted(found) if found.issubset(ids) else []
