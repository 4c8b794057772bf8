"""Runs whole jobs on county inputs, and picks out what they report."""

import moves_etl

AGES = "sourcetypeagedistribution"
COUNTY_AND_YEAR = {"county.county": "36109", "county.year": 2023}
UTAH = "samples/utah-county-input/2028_utah_jul_m4_cdm33_o3"
POPULATION = "yearID,sourceTypeID,sourceTypePopulation\n2025,11,6221\n2025,21,87330.5\n"
SPLIT = "FIPS,yearID,sourceTypeID,sourceTypePopulation\n36061,2025,11,5\n1001,2025,11,7\n"
MANHATTAN = ("--set", "county.county=36061")


def save(tables, folder):
    """Write each table as a CSV file."""
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        rows.write_csv(folder / f"{name}.csv")
    return folder


def save_texts(path, **files):
    """Write each text as a CSV file in the folder `in`."""
    (path / "in").mkdir(exist_ok=True)
    for name, text in files.items():
        (path / "in" / f"{name}.csv").write_text(text, encoding="utf-8")
    return path / "in"


def read(source, **options):
    return moves_etl.read(source, options={f"county.{name}": value for name, value in options.items()})


def unwrapped_stderr(result):
    return " ".join(result.stderr.split())


def failed(report):
    """The checks that found something, by ID."""
    assert not [check.note for check in report.checks if check.status == "errored"]
    return {check.id: check for check in report.checks if check.status == "failed"}
