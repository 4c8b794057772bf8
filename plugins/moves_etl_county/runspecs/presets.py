"""Builds the RunSpec of a preset: a whole County-scale inventory, as typical days."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import attrs

from moves_etl import Context, InputError
from moves_etl.domain import catalog, species
from moves_etl.domain.vehicles import DIESEL, ELECTRICITY, ETHANOL, GASOLINE, ROADS, SOURCE_TYPES
from moves_etl_county.runspecs.document import add_element
from moves_etl_county.runspecs.pollutants import select_whole_pollutants
from moves_etl_county.runspecs.runs import PlannedRun
from moves_etl_county.runspecs.times import ALL_TIMES

if TYPE_CHECKING:
    from lxml.etree import _Element

PresetName = Literal["nei", "ozone", "pm", "ghg"]
_POLLUTANTS = {
    "ozone": (2, 3, 87),  # CO, NOx and VOC
    "pm": (100, 106, 107, 110, 116, 117, 3, 30, 31, 87),  # PM10 and PM2.5, and the precursors NOx, NH3, SO2 and VOC
    "ghg": (5, 6, 90, 91, 98),  # methane, N2O, CO2, energy and CO2 equivalent
}
_ANNUAL_PRESETS = ("nei", "ghg")

# The fuels of each source type, by MOVES's table fuelengtechassoc.
_CNG = 3
_FUELS = {
    **dict.fromkeys(SOURCE_TYPES, (GASOLINE, DIESEL, _CNG, ELECTRICITY)),
    **dict.fromkeys((21, 31, 32), (GASOLINE, DIESEL, ETHANOL, ELECTRICITY)),
    11: (GASOLINE,),
    62: (DIESEL, _CNG, ELECTRICITY),
}
_DETAIL = {
    "modelyear": False, "fueltype": True, "fuelsubtype": False, "emissionprocess": True, "onroadoffroad": False,
    "roadtype": True, "sourceusetype": True, "movesvehicletype": False, "onroadscc": True, "estimateuncertainty": False,
    "sector": False, "engtechid": False, "hpclass": False, "regclassid": False,
}  # fmt: skip
_ACTIVITY = {
    "outputvmtdata": True, "outputsho": True, "outputsh": False, "outputshp": False, "outputshidling": True,
    "outputstarts": True, "outputpopulation": True,
}  # fmt: skip


@attrs.frozen
class Presets:
    """One or more presets, joined in one run."""

    names: Sequence[str]

    @property
    def purpose(self) -> str:
        return "_".join(self.names)

    def make_document(self, run: PlannedRun, context: Context) -> _Element:
        from lxml import etree

        root = etree.Element("runspec")
        description = f"{run.county} in {run.year}, for {', '.join(self.names)}. Written by moves-etl."
        add_element(root, "description").text = etree.CDATA(description)
        add_element(add_element(root, "models"), "model", value="ONROAD")
        add_element(root, "modelscale", value="Inv")
        add_element(root, "modeldomain", value="SINGLE")
        add_element(root, "geographicselections")
        _add_timespan(root, self._choose_times(run, context))
        _add_vehicles_and_roads(root)
        self._add_pollutants(root, run)
        _add_output(root)
        return root

    def _choose_times(self, run: PlannedRun, context: Context) -> dict[str, frozenset[int]]:
        times = dict(ALL_TIMES)
        for gap in run.gaps:
            if annual := [name for name in self.names if name in _ANNUAL_PRESETS]:
                message = (
                    f"{run.label}: {gap}, and the preset {annual[0]} runs the whole year. Add the rows, or for a "
                    "season pass --set runspecs.preset=ozone or pm, or a template."
                )
                if not run.is_draft:
                    raise InputError(message)
                context.notice(message)
                continue
            times[gap.unit] -= gap.ids
            if not times[gap.unit]:
                raise InputError(f"{run.label}: no {gap.unit} is in all of its tables, as {gap}. Add the rows.")
            context.notice(f"{run.label}: {gap}, so its RunSpec leaves that out and gives no year's total.")
        return times

    def _add_pollutants(self, root: _Element, run: PlannedRun) -> None:
        pollutants_by_preset = {**_POLLUTANTS, "nei": tuple(species.reported_codes())}
        pairs = select_whole_pollutants(id for name in self.names for id in pollutants_by_preset[name])
        parent = add_element(root, "pollutantprocessassociations")
        for pollutant, process in sorted(pairs - run.release.absent_pairs):
            add_element(
                parent,
                "pollutantprocessassociation",
                pollutantkey=pollutant,
                pollutantname=catalog.names("pollutantID")[pollutant],
                processkey=process,
                processname=catalog.names("processID")[process],
            )


def _add_timespan(root: _Element, times: dict[str, frozenset[int]]) -> None:
    timespan = add_element(root, "timespan")
    for unit, ids in times.items():
        for id in sorted(ids):
            add_element(timespan, unit, id=id)
    add_element(timespan, "beginhour", id=1)
    add_element(timespan, "endhour", id=24)
    add_element(timespan, "aggregateBy", key="Hour")  # anything else averages the inputs before the run


def _add_vehicles_and_roads(root: _Element) -> None:
    vehicles = add_element(root, "onroadvehicleselections")
    for source_type, fuels in _FUELS.items():
        for fuel in fuels:
            add_element(
                vehicles,
                "onroadvehicleselection",
                fueltypeid=fuel,
                fueltypedesc=catalog.names("fuelTypeID")[fuel],
                sourcetypeid=source_type,
                sourcetypename=catalog.names("sourceTypeID")[source_type],
            )
    roads = add_element(root, "roadtypes")
    for road in ROADS:
        add_element(
            roads, "roadtype", roadtypeid=road, roadtypename=catalog.names("roadTypeID")[road], modelCombination="M1"
        )


def _add_output(root: _Element) -> None:
    """Typical days give a year, a season and an ozone day alike. Grams and joules lose nothing to rounding."""
    add_element(root, "geographicoutputdetail", description="COUNTY")
    detail = add_element(root, "outputemissionsbreakdownselection")
    for tag, is_selected in _DETAIL.items():
        add_element(detail, tag, selected=str(is_selected).lower())
    add_element(root, "outputdatabase", servername="", databasename="", description="")
    add_element(root, "outputtimestep", value="24-Hour Day")
    for tag, is_selected in _ACTIVITY.items():
        add_element(root, tag, value=str(is_selected).lower())
    add_element(root, "scaleinputdatabase", servername="localhost", databasename="", description="")
    units = add_element(root, "outputfactors")
    add_element(units, "timefactors", selected="true", units="Days")
    add_element(units, "distancefactors", selected="true", units="Miles")
    add_element(units, "massfactors", selected="true", units="Grams", energyunits="Joules")
