"""One synthetic year gives the same totals however MOVES states it and however its runs are split."""

import random
from collections import defaultdict
from functools import cache
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support import (
    DAYS,
    GRAMS,
    emission,
    inventory,
    miles,
    parquet_folder,
    run,
    runspec,
    totals,
)

STEPS = ("Hour", "Day", "WkPrt", "Month", "Year")


SOURCES, POLLUTANTS, PROCESSES = (21, 62), {3: "NOX", 87: "VOC"}, (1, 2, 18)


SPLITS = {"monthID": tuple(DAYS), "sourceTypeID": SOURCES, "pollutantID": tuple(POLLUTANTS), "processID": PROCESSES}


@cache
def hourly_year():
    """Tons, and miles, in each hour of each typical day."""
    rng = random.Random(0)
    times = list(product(DAYS, (2, 5), range(1, 25), SOURCES))
    tons = {(*time, *kind): rng.random() for time in times for kind in product(POLLUTANTS, PROCESSES)}
    return tons, {time: 1e6 * rng.random() for time in times}


def days_of(month, day):
    return day * DAYS[month] / 7  # dayID is also the number of such days in a week


def sum_to_step(values, step):
    """The hourly values as MOVES sums them to an output period."""
    sums = defaultdict(float)
    for (month, day, hour, *rest), value in values.items():
        if step == "Hour":
            sums[month, day, hour, *rest] += value
        elif step == "Day":
            sums[month, day, None, *rest] += value
        elif step == "WkPrt":
            sums[month, day, None, *rest] += value * day
        else:
            sums[month if step == "Month" else None, None, None, *rest] += value * days_of(month, day)
    return sums


def rows_of(tons, distance, step, unit, id):
    names = ("monthID", "dayID", "hourID", "sourceTypeID", "pollutantID", "processID")
    scale = GRAMS["ton"] / GRAMS[unit]
    return (
        [
            emission(v * scale, MOVESRunID=id, **dict(zip(names, k, strict=True)))
            for k, v in sum_to_step(tons, step).items()
        ],
        [miles(v, MOVESRunID=id, **dict(zip(names, k, strict=False))) for k, v in sum_to_step(distance, step).items()],
    )


def assert_the_year(data, tons, distance):
    expected, driven = defaultdict(float), defaultdict(float)
    for (month, day, _, source, pollutant, process), value in tons.items():
        scc = "2201000062" if process == 18 else f"2201{source}0080"
        expected[scc, POLLUTANTS[pollutant]] += value * days_of(month, day)
    for (month, day, _, source), value in distance.items():
        for scc in ("2201000062", f"2201{source}0080"):
            driven[scc] += value * days_of(month, day) / 1e6
    assert totals(data, "scc", "pollutant") == approx(expected, rel=1e-10)
    assert totals(data, "scc", table="periods", value="activity") == approx(driven, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("step", "unit"), list(product(STEPS, GRAMS)))
def test_every_output_period_and_unit(tmp_path, step, unit):
    year = hourly_year()
    assert_the_year(inventory(parquet_folder(tmp_path, *rows_of(*year, step, unit, 1), [run(1, step, unit)])), *year)


@st.composite
def splits(draw):
    """Runs, each with the values that it covers of every dimension."""
    groups = []
    for values in SPLITS.values():
        labels = draw(st.lists(st.integers(0, 1), min_size=len(values), max_size=len(values)))
        groups.append(
            [[v for v, at in zip(values, labels, strict=True) if at == label] for label in sorted(set(labels))]
        )
    return list(product(*groups))


@pytest.mark.slow
@settings(max_examples=25)
@given(splits(), st.sampled_from(STEPS), st.randoms(use_true_random=False), st.booleans())
def test_any_split_into_runs(tmp_path_factory, split, step, rng, apart):
    folder = tmp_path_factory.mktemp("split")
    tons, distance = hourly_year()
    databases = defaultdict(lambda: ([], [], []))
    for number, (months, sources, pollutants, processes) in enumerate(split, 1):
        id, place, unit = (1, folder / str(number), rng.choice(list(GRAMS))) if apart else (number, folder, "g")
        part = {k: v for k, v in tons.items() if k[0] in months and k[3] in sources}
        part = {k: v for k, v in part.items() if k[4] in pollutants and k[5] in processes}
        driven = {k: v for k, v in distance.items() if k[0] in months and k[3] in sources}
        for rows, more in zip(
            databases[place], (*rows_of(part, driven, step, unit, id), [run(id, step, unit)]), strict=True
        ):
            rows += more
        place.mkdir(exist_ok=True)
        if step == "Year":  # only a RunSpec can say which months a year's total holds
            runspec(place / f"run{id}.mrs", mass=unit, months=months)
    assert_the_year(inventory([parquet_folder(place, *rows) for place, rows in databases.items()]), tons, distance)


@pytest.mark.parametrize("steps", [("Hour", "Year"), ("Day", "Month"), ("WkPrt", "Hour")])
def test_runs_of_different_output_periods_count_their_miles_once(tmp_path, steps):
    tons, distance = hourly_year()
    folders = []
    for step, pollutant in zip(steps, POLLUTANTS, strict=True):
        part = {key: value for key, value in tons.items() if key[4] == pollutant}
        folders.append(parquet_folder(tmp_path / step, *rows_of(part, distance, step, "g", 1), [run(1, step, "g")]))
    assert_the_year(inventory(folders), tons, distance)
