"""Fills in a RunSpec's XML for one run."""

from __future__ import annotations

from copy import deepcopy
from typing import TYPE_CHECKING

from moves_etl.domain import catalog
from moves_etl_county.runspecs.runs import PlannedRun

if TYPE_CHECKING:
    from lxml.etree import _Element


def add_element(parent: _Element, tag: str, **attributes: object) -> _Element:
    element = parent.makeelement(tag, {name: str(value) for name, value in attributes.items()})
    parent.append(element)
    return element


def render_runspec(document: _Element, run: PlannedRun) -> bytes:
    """The document with the run's version, county, year and databases in place of any that it has."""
    from lxml import etree

    root = deepcopy(document)
    if (root.get("version") or "").partition(".")[0] != run.release.major:
        root.set("version", run.release.name)
    places = _find_or_add(root, "geographicselections")
    del places[:]
    county_name = catalog.names("countyID").get(int(run.county), "County")
    add_element(
        places, "geographicselection", type="COUNTY", key=int(run.county), description=f"{county_name} ({run.county})"
    )
    timespan = _find_or_add(root, "timespan")
    for year in timespan.findall("year"):
        timespan.remove(year)
    timespan.insert(0, add_element(timespan, "year", key=run.year))
    for tag, name in (("scaleinputdatabase", run.input_database), ("outputdatabase", run.output_database)):
        database = _find_or_add(root, tag)
        database.set("servername", database.get("servername", ""))
        database.set("databasename", name)
    etree.indent(root, "\t")
    # MOVES takes the first node for the RunSpec, so not even a comment may come before it.
    return etree.tostring(root, encoding="utf-8", xml_declaration=False, with_tail=False) + b"\n"


def _find_or_add(root: _Element, tag: str) -> _Element:
    """MOVES reads tags in any case and obeys the last of several, so only one is left."""
    elements = [child for child in root if str(child.tag).lower() == tag]
    for element in elements[:-1]:
        root.remove(element)
    return elements[-1] if elements else add_element(root, tag)
