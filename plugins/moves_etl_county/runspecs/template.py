"""A user's own RunSpec as the pattern of every run."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from moves_etl import Context, InputError
from moves_etl.domain import catalog
from moves_etl.domain.vehicles import ROADS, SOURCE_TYPES
from moves_etl.domain.wording import in_words, some
from moves_etl.tables.moves.runspec import RunSpec, parse_runspec, read_runspec
from moves_etl_county.runspecs.pollutants import Pair, find_missing_prerequisites
from moves_etl_county.runspecs.runs import PlannedRun
from moves_etl_county.runspecs.times import ALL_TIMES

if TYPE_CHECKING:
    from lxml.etree import _Element

_COLUMNS_FOR_EIS = {"sourceTypeID": "source type", "fuelTypeID": "fuel", "processID": "process"}


@attrs.frozen
class RunSpecTemplate:
    runspec: RunSpec
    root: _Element

    @property
    def purpose(self) -> str:
        return self.runspec.name

    def make_document(self, run: PlannedRun, context: Context) -> _Element:
        name = self.runspec.path.name
        for gap in run.gaps:
            if selected := gap.ids & self.runspec.selected[gap.unit]:
                raise InputError(
                    f"{run.label}: {attrs.evolve(gap, ids=selected)}, which {name} selects. "
                    f"Add the rows, or change the template's {gap.unit}s."
                )
        version = self.runspec.facts["version"] or "an older MOVES"
        if version.partition(".")[0] != run.release.major:
            context.notice(f"{name} is of {version}. The RunSpecs say {run.release.name}, as their databases need.")
            for element in self.root.iterfind("inputdatabase"):  # the other version's default database
                element.set("databasename", "")
        if omissions := list(self._list_omissions()):
            context.notice(f"{name} leaves out {in_words(omissions)}. A total that needs them will be blocked.")
        other_databases = self.root.xpath("databaseselections/*/@databasename | inputdatabase/@databasename")
        if names := [str(name) for name in other_databases if name]:  # type: ignore[union-attr]
            context.notice(f"{name} also reads {some(names)}, and so does the RunSpec of every county and year.")
        return self.root

    def _list_omissions(self) -> Iterator[str]:
        selected = self.runspec.selected
        selections = {
            "source types": (SOURCE_TYPES, {vehicle // 100 for vehicle in selected["vehicle"]}),
            "road types": (ROADS, selected["road_type"]),
            "months": (ALL_TIMES["month"], selected["month"]),
            "day types": (ALL_TIMES["day"], selected["day"]),
            "hours": (range(1, 25), selected["hour"]),
        }
        for noun, (all_ids, ids) in selections.items():
            if absent := set(all_ids) - ids:
                yield f"{len(absent)} of the {len(all_ids)} {noun}"
        for column, noun in _COLUMNS_FOR_EIS.items():
            if column in self.runspec.summed_away:
                yield f"output by {noun}"


def load_template(path: Path) -> RunSpecTemplate:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Name a RunSpec that MOVES saved, in runspecs.template.")
    template = RunSpecTemplate(read_runspec(path), parse_runspec(path))
    if fault := next(_find_faults(template), None):
        raise InputError(f"{path} cannot be the template, as it {fault} in MOVES, and save it again.")
    return template


def _find_faults(template: RunSpecTemplate) -> Iterator[str]:
    """Each fault, and the start of its remedy."""
    runspec, facts = template.runspec, template.runspec.facts
    if "nonroad" in (facts["models"] or "").lower():
        yield "is for Nonroad. Choose Onroad"
    if facts["domain"] != "SINGLE":
        yield "is not at County scale. Choose County"
    if template.root.find("genericcounty") is not None:
        yield "is for a custom domain. Choose a county"
    if (facts["scale"] or "").lower() != "inv":
        yield f"calculates {facts['scale'] or 'nothing'}, not an inventory. Choose Inventory"
    if template.root.getroottree().docinfo.doctype:  # type: ignore[attr-defined]
        yield "has a DOCTYPE, whose entities would be lost. Open it"
    selections = {
        "pollutant": runspec.processes,
        "vehicle": runspec.selected["vehicle"],
        "road type": runspec.selected["road_type"],
        **{unit: runspec.selected[unit] for unit in ("month", "day", "hour")},
    }
    for noun, ids in selections.items():
        if not ids:
            yield f"selects no {noun}. Select some"
    if missing := find_missing_prerequisites(set(runspec.processes)):
        yield (
            f"lacks prerequisites of its pollutants: {some(map(_name_pair, sorted(missing)))}. "
            "Click Select Prerequisites under Pollutants and Processes"
        )


def _name_pair(pair: Pair) -> str:
    pollutant, process = pair
    return f"{catalog.names('pollutantID')[pollutant]} from {catalog.names('processID')[process]}"
