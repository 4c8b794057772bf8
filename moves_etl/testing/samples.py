"""The clean synthetic inputs of the conformance suite."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import polars as pl

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.fields import dtype_of
from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.domain.sccs import onroad_id
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import Ledger, weigh_batch
from moves_etl.model.report import CheckResult, Report, Written
from moves_etl.model.shapes import Shape
from moves_etl.tables.source import Source
from moves_etl.testing.builders import inventory, moves_database
from moves_etl.testing.harness import Harness

_COUNTIES = ("09001", "36001", "36109")
_SOURCE_TYPES = (21, 31)
_MOVES_OUTPUT = "moves-output"
MOVES_SHAPES = frozenset({_MOVES_OUTPUT, "moves-totals", "inventory"})  # what a job on MOVES output passes through
# The detail of the samples' vehicles, as far as their SCCs do not spell it.
_DETAIL = {"road_type": 5, "process": 1, "reg_class": 20, "fuel_subtype": 12, "model_year": 2015, "zone": 1, "link": 1}


def make_clean_sample(harness: Harness, takes: Sequence[str], folder: Path) -> Dataset:
    """Three counties, in one of the shapes that the plugin `takes`."""
    if "inventory" in takes:
        return _add_detail(_make_inventory(), harness.needs)
    if "county-inputs" in takes and _MOVES_OUTPUT not in takes:
        return _make_county_inputs(harness, folder / "sample.csv")
    data = _transform_until_taken(harness, _make_moves_output(harness, folder / "sample.sqlite"), takes)
    if data.shape not in takes:
        raise ValueError(f"The kit has no sample of {' or '.join(takes)} data. Pass one as data=.")
    return data


def _make_inventory() -> Dataset:
    cells = product(_COUNTIES, ("2201210080", "2202620080"), ("CO", "NOX", "VOC"))
    rows = [
        {"county": county, "scc": scc, "pollutant": pollutant, "emissions": number / 4}
        for number, (county, scc, pollutant) in enumerate(cells, 1)
    ]
    return inventory(*rows)


def _add_detail(data: Dataset, needs: Sequence[str]) -> Dataset:
    """A job gives a plugin the detail that it asks for, so the sample has that."""
    values = {dimension.name: pl.lit(_DETAIL.get(dimension.name)) for dimension in DIMENSIONS}
    values |= {name: onroad_id(pl.col("scc"), name) for name in ("source_type", "fuel_type")}
    values |= {name: pl.lit(1) for name in declared_dimensions()}
    detail = {name: values[name].cast(dtype_of(name)) for name in needs if name in values}
    return data.replace(emissions=data["emissions"].with_columns(**detail))


def write_moves_sample(path: Path) -> Path:
    """An annual run with VMT, of cars and diesel trucks of two model years on two roads, with all onroad detail."""
    vehicles = [
        {"sourceTypeID": 21, "fuelTypeID": 1, "regClassID": 20, "fuelSubTypeID": 12},
        {"sourceTypeID": 62, "fuelTypeID": 2, "regClassID": 47, "fuelSubTypeID": 20},
    ]
    cells = [
        {**vehicle, "countyID": int(county), "zoneID": int(county) * 10, "linkID": int(county) * 100 + road}
        | {"roadTypeID": road, "modelYearID": model_year}
        for county, vehicle, road, model_year in product(_COUNTIES, vehicles, (4, 5), (2005, 2015))
    ]
    tons = {2: 2.0, 3: 0.5, 87: 0.25}  # of CO, NOx and VOC, from each cell's million miles
    emissions = [{**cell, "pollutantID": id, "emissionQuant": amount} for cell in cells for id, amount in tons.items()]
    return moves_database(path, emissions, activity=cells)


def _make_county_inputs(harness: Harness, path: Path) -> Dataset:
    lines = ["FIPS,yearID,sourceTypeID,VMT\n"]
    for county, source_type in product(_COUNTIES, _SOURCE_TYPES):
        lines.append(f"{county},2023,{source_type},{source_type * 1000}\n")
    path.write_text("".join(lines), encoding="utf-8")
    return harness.run_reader(harness.build_installed("readers", "county"), Source(str(path), path.name))


def _make_moves_output(harness: Harness, path: Path) -> Dataset:
    vehicles = [
        {"countyID": int(county), "sourceTypeID": source_type}
        for county, source_type in product(_COUNTIES, _SOURCE_TYPES)
    ]
    emissions = [
        {**vehicle, "pollutantID": pollutant, "emissionQuant": number + pollutant / 4}
        for number, vehicle in enumerate(vehicles)
        for pollutant in (2, 3)
    ]
    moves_database(path, emissions, activity=vehicles)
    return harness.run_reader(harness.build_installed("readers", "moves"), Source(str(path), path.name))


def _transform_until_taken(harness: Harness, data: Dataset, takes: Sequence[str]) -> Dataset:
    """Apply the steps that make an inventory of MOVES output, up to where a job would hand it to the plugin."""
    route = harness.registry.get("shapes", _MOVES_OUTPUT).route
    is_on_route = harness.kind == "transform" and harness.name in route
    earlier_steps = route[: route.index(harness.name)] if is_on_route else ()
    for name in route:
        step = harness.build_installed("transforms", name)
        # A job checks data only after the last step that keeps its shape.
        precedes_checks = harness.kind == "check" and step.gives(data.shape) == data.shape
        if data.shape in takes and name not in earlier_steps and not precedes_checks:
            break
        data = harness.run_transform(step, data)
    return data


def make_passed_report(data: Dataset, shape: Shape, created: str) -> Report:
    masses = weigh_batch(data, shape)
    lines = Ledger(masses, masses).lines()
    return Report(
        status="passed",
        created=created,
        sources=("synthetic",),
        checks=(CheckResult(id="kit", name="A check", level="critical", status="passed", examined=1),),
        ledger=lines,
        outputs=(Written(path="out.csv", writer="csv", ledger=lines),),
    )
