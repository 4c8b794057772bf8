"""What an analyst would write in place of moves-etl, run as: python -m benchmarks.baselines NAME ARGUMENT..."""

import sys
from itertools import groupby

_WEIGHT = "dayID * IF(monthID = 2, 28, IF(monthID IN (4, 6, 9, 11), 30, 31))"
WEIGHTED = f"""
SELECT countyID, fuelTypeID, sourceTypeID, processID IN (18, 19) AS refueling, pollutantID,
       SUM(emissionQuant * {_WEIGHT}) / 7 / 907184.74
FROM movesoutput GROUP BY countyID, fuelTypeID, sourceTypeID, refueling, pollutantID
"""


def duckdb_groups(path: str) -> None:
    import duckdb

    print(len(duckdb.execute(WEIGHTED.replace("movesoutput", "read_csv(?)"), [path]).fetchall()))


def pandas_merge(rates: str, links: str) -> None:
    """Takes the bin that a speed falls in, which is less work than interpolating."""
    import pandas as pd

    keys = ["countyID", "hourID", "sourceTypeID", "roadTypeID", "avgSpeedBinID"]
    factors = pd.read_csv(rates, usecols=["linkID", *keys[1:], "pollutantID", "ratePerDistance"])
    factors["countyID"] = factors.pop("linkID") // 10_000
    miles = pd.read_csv(links, usecols=[*keys[:-1], "averageSpeed", "distance"])
    miles["avgSpeedBinID"] = ((miles.pop("averageSpeed") + 7.5) // 5).clip(1, 16).astype(int)
    both = miles.merge(factors, on=keys)
    both["grams"] = both["distance"] * both["ratePerDistance"]
    print(both.groupby(["countyID", "sourceTypeID", "pollutantID"])["grams"].sum().sum())


def lxml_tree(source: str, target: str) -> None:
    """Builds the whole document and writes it, with no checks."""
    import zipfile

    import polars as pl
    from lxml import etree

    def add(parent: etree._Element, name: str, text: object = None) -> etree._Element:
        element = etree.SubElement(parent, f"{{http://www.exchangenetwork.net/schema/cer/2}}{name}")
        element.text = None if text is None else str(text)
        return element

    root = etree.Element("CERS", nsmap={"cer": "http://www.exchangenetwork.net/schema/cer/2"})
    rows = pl.read_parquet(source, columns=["county", "scc", "period", "pollutant", "emissions", "unit"]).iter_rows()
    for county, processes in groupby(rows, lambda row: row[0]):
        location = add(root, "Location")
        add(location, "StateAndCountyFIPSCode", county)
        for (scc, code), records in groupby(processes, lambda row: row[1:3]):
            process = add(location, "LocationEmissionsProcess")
            add(process, "SourceClassificationCode", scc)
            period = add(process, "ReportingPeriod")
            add(period, "ReportingPeriodTypeCode", code)
            for *_, pollutant, amount, unit in records:
                record = add(period, "ReportingPeriodEmissions")
                add(record, "PollutantCode", pollutant)
                add(record, "TotalEmissions", f"{amount:.8g}")
                add(record, "EmissionsUnitofMeasureCode", unit)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("data.xml", "w") as file:
        etree.ElementTree(root).write(file, encoding="UTF-8", xml_declaration=True)


def polars_copy(source: str, target: str) -> None:
    import polars as pl

    pl.read_csv(source, schema_overrides={"county": pl.String, "scc": pl.String}).write_parquet(target)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
