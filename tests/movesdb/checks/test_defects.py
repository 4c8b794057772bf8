"""MOVES's published defects. Versions and conditions are those of the reports in USEPA/EPA_MOVES_Model."""

import re

import polars as pl
import pytest

from tests.movesdb.checks.jobs import one_check, read_output
from tests.support import (
    NONROAD,
    csv_folder,
    emission,
    miles,
    run,
    runspec,
)

DEFAULT, PROJECT = {"domain": "DEFAULT"}, {"domain": "PROJECT"}


CARS = {"sourceTypeID": 21, "processID": 1}


PAVERS = NONROAD | {"fuelTypeID": None, "SCC": "2270002003"}


BRAKES = [{"pollutantID": 116, "processID": 9, "sourceTypeID": id} for id in (21, 31, 32, 52, 62)]


def levels(source):
    findings = one_check("moves.version-defect", source).findings
    return {re.search(r"\((?:report )?(.+) in USEPA", finding.message)[1]: finding.level for finding in findings}


def output(tmp_path, version, record, rows, activity=()):
    """By default, of the extended idling of long-haul trucks."""
    rows = [emission(**{"sourceTypeID": 62, "fuelTypeID": 2, "processID": 90} | row) for row in rows]
    return csv_folder(tmp_path, rows, activity, [run(masterVersion=f"MOVES{version}", **record)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("report", "last_version", "mended_version", "record", "rows", "level"),
    [
        (9, "3.0.0", "3.0.1", DEFAULT, [{"countyID": None, "stateID": None}], "warning"),
        (13, "3.0.0", "3.0.1", {}, [{"countyID": 36031, "fuelTypeID": 1}], "warning"),
        (14, "3.0.0", "3.0.1", {}, [{"pollutantID": 92}], "warning"),
        (15, "3.0.0", "3.0.1", DEFAULT, [{"countyID": 72001}], "critical"),
        (17, "3.0.0", "3.0.1", DEFAULT, [{"countyID": None, "fuelTypeID": 5}], "warning"),
        (23, "3.0.1", "3.0.2", DEFAULT, [{"countyID": 36109}, {"countyID": 36023}], "critical"),
        (
            28,
            "3.0.1",
            "3.0.2",
            {},
            [PAVERS | {"pollutantID": 110}],
            "warning",
        ),
        (32, "3.0.1", "3.0.2", {}, [{"sourceTypeID": 42, "pollutantID": 91}], "warning"),
        (36, "3.0.2", "3.0.3", {}, [CARS | {"pollutantID": 5}], "warning"),
        (37, "3.0.2", "3.0.3", PROJECT, BRAKES, "warning"),
        (37, "3.0.2", "3.0.3", PROJECT, [row | {"yearID": 2027} for row in BRAKES], "critical"),
        (41, "3.0.2", "3.0.3", {}, [{}], "warning"),
        (42, "3.0.2", "3.0.3", DEFAULT, [{"yearID": 2022}, {"yearID": 2023}], "critical"),
        (47, "3.0.3", "3.0.4", {}, [CARS | {"roadTypeID": 1}], "warning"),
        (51, "3.0.3", "3.0.4", {}, [{"countyID": 39113, "fuelTypeID": 1}], "warning"),
        (54, "3.1.0", "4.0.0", DEFAULT, [{"countyID": None}], "warning"),
        (55, "3.1.0", "4.0.0", {}, [CARS], "warning"),
        (67, "4.0.1", "5.0.0", {}, [{"fuelTypeID": 3}, {"pollutantID": 110}], "warning"),
        (70, "4.0.1", "5.0.0", {}, [{"processID": 2}], "warning"),
        (81, "5.0.0", "5.0.1", {"runSpecFileName": "/runs/a.mrs"}, [{"processID": 91}], "warning"),
        (83, "4.0.1", "5.0.0", {}, [{"monthID": 7}], "warning"),
        ("the change log of MOVES3.1", "3.0.4", "3.1.0", {}, [{"sourceTypeID": 32, "fuelTypeID": 1}], "warning"),
    ],
)
def test_a_defect_is_named_until_its_fix(tmp_path, report, last_version, mended_version, record, rows, level):
    old = read_output(output(tmp_path, last_version, record, rows))
    assert levels(old)[str(report)] == level
    mended = old.replace(runs=old["runs"].with_columns(version=pl.lit(f"MOVES{mended_version}")))
    assert str(report) not in levels(mended)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "record", "rows", "activity"),
    [
        ("3.0.2", PROJECT, [{}], []),
        ("3.0.2", DEFAULT, [CARS | {"yearID": 2022}, CARS | {"yearID": 2023}], []),
        ("3.0.2", {}, [{}, {"processID": 1, "roadTypeID": 4}], [miles(sourceTypeID=62)]),
        ("3.1.0", {}, [CARS], [miles()]),
        ("4.0.1", {}, [{"monthID": month} for month in range(1, 13)], []),
        ("4.0.1", {}, [{"processID": 2, "dayID": 5}], []),
        ("4.0.1", {}, [{"pollutantID": 110}, CARS | {"fuelTypeID": 3}], []),
        ("5.0.0", {}, [{"processID": 91}], []),
    ],
)
def test_a_run_that_cannot_have_met_a_defect_draws_nothing(tmp_path, version, record, rows, activity):
    assert levels(output(tmp_path, version, record, rows, activity)) == {}


def test_a_runspec_shows_what_the_rows_sum_away(tmp_path):
    spec = runspec(output(tmp_path, "4.0.0", {}, [{}]) / "run1.mrs", months=[7])
    assert levels(tmp_path) == {"83": "warning"}
    spec.write_text(spec.read_text().replace("</timespan>", '<aggregateBy key="Year"/></timespan>'))
    assert levels(output(tmp_path, "3.0.0", {}, [{"pollutantID": 110}])).items() >= {
        ("4", "warning"),
        ("54", "warning"),
        ("60", "critical"),
    }
