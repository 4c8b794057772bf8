"""The sources on which EPA's post-processing scripts were run: real samples, some with synthetic detail added."""

import polars as pl

from tests import support

_TABLES = ("movesoutput", "movesactivityoutput")
_PM = {100: 0.011, 106: 0.003, 107: 0.002, 110: 0.01, 116: 0.0004, 117: 0.0003}


def _with_pm(rows, amount):
    """Each part of PM as a fixed share of CO."""
    co = rows.filter(pollutantID=2)
    parts = [co.with_columns(pl.col(amount) * share, pollutantID=id) for id, share in _PM.items()]
    return pl.concat([co, *parts], how="vertical_relaxed")


def nonroad(shared, sample="nr-logging-county"):
    """The sample has no horsepower or sector, so each model year is put in one of three bins."""
    tables = {}
    for name in _TABLES:
        rows = pl.read_parquet(shared / "samples/short-runs" / sample / f"{name}.parquet")
        bins = (pl.col("modelYearID").cast(pl.Int64) % 3).replace_strict({0: 6, 1: 11, 2: 16})
        sector = pl.lit(7 if sample == "nr-logging-county" else None, pl.Int64)
        tables[name] = rows.with_columns(hpID=bins, sectorID=sector)
    return tables | {"movesrun": pl.DataFrame([support.run(1, "Day", "g", models="nonroad", timeUnits="day")])}


def project(shared):
    tables = {name: pl.read_csv(shared / f"samples/two-runs/epa_{name}.csv").filter(MOVESRunID=1) for name in _TABLES}
    tables["movesoutput"] = _with_pm(tables["movesoutput"], "emissionQuant")
    return tables | {"movesrun": pl.DataFrame([support.run(1, "Hour", "g", domain="PROJECT")])}


def rates(shared):
    """The cars of the Los Angeles sample, as rates that are not broken out by source type, in two processes."""
    import openpyxl

    header, *rows = openpyxl.load_workbook(shared / "samples/rates/los-angeles-rateperdistance.xlsx").active.values
    cars = pl.DataFrame(rows, header, orient="row", infer_schema_length=None).filter(sourceTypeID=21)
    cars = cars.with_columns(sourceTypeID=0, SCC=pl.lit(None, pl.String))
    crankcase = cars.with_columns(pl.col("ratePerDistance") * 0.02, processID=15)
    both = _with_pm(pl.concat([cars, crankcase], how="vertical_relaxed"), "ratePerDistance")
    return {
        "rateperdistance": both,
        "movesrun": pl.DataFrame([support.run(1, "Hour", "g", scale="Rates", domain="PROJECT")]),
    }


def onroad(shared):
    folder = shared / "samples/tompkins-2022"
    tables = {name: pl.read_csv(folder / f"{name}.csv", null_values="NA", infer_schema_length=None) for name in _TABLES}
    return tables | {"movesrun": pl.DataFrame([support.run(1, "Year", "ton")])}


def save(tables, folder):
    for name, rows in tables.items():
        rows.write_parquet(folder / f"{name}.parquet")
    return folder
