"""What an analyst would write in place of moves-etl, run as: python -m benchmarks.baselines NAME ARGUMENT...

Each imports its own libraries, since the time of the whole process is measured.
"""

import sys
from itertools import groupby
from operator import itemgetter

_WEIGHT = "dayID * IF(monthID = 2, 28, IF(monthID IN (4, 6, 9, 11), 30, 31))"
WEIGHTED_SUM = f"""
SELECT countyID, fuelTypeID, sourceTypeID, processID IN (18, 19) AS refueling, pollutantID,
       SUM(emissionQuant * {_WEIGHT}) / 7 / 907184.74
FROM movesoutput GROUP BY countyID, fuelTypeID, sourceTypeID, refueling, pollutantID
"""
_CERS = "http://www.exchangenetwork.net/schema/cer/2"


def polars_sum(path: str) -> None:
    """WEIGHTED_SUM over a CSV export, streamed. Prints the number of groups and their tons."""
    import polars as pl

    short_months = {2: 28, 4: 30, 6: 30, 9: 30, 11: 30}
    days = pl.col("dayID") * pl.col("monthID").replace_strict(short_months, default=31) / 7
    refueling = pl.col("processID").is_in([18, 19])
    totals = (
        pl.scan_csv(path, schema_overrides={"emissionQuant": pl.Float64})
        .group_by("countyID", "fuelTypeID", "sourceTypeID", refueling, "pollutantID")
        .agg(tons=(pl.col("emissionQuant") * days).sum() / 907184.74)
        .collect(engine="streaming")
    )
    print(totals.height, totals["tons"].sum())


def polars_links(links: str, hours: str, target: str) -> None:
    """Speed, hour and road shares of each county, with no check, no base and no source types."""
    import polars as pl

    miles, time = pl.col("miles"), pl.col("time")
    speed_bin = ((pl.col("speed") + 2.5) // 5 + 1).clip(upper_bound=16)
    sums = (
        pl.scan_csv(links)
        .with_columns(miles=pl.col("length") * pl.col("volume"))
        .group_by("county", "road_type", "period", bin=speed_bin)
        .agg(miles.sum(), time=(miles / pl.col("speed")).sum())
        .collect()
    )
    hourly = sums.join(pl.read_csv(hours).with_columns(share=1 / pl.len().over("period")), on="period")
    speeds = hourly.with_columns(fraction=time / time.sum().over("county", "road_type", "hour"))
    by_hour = hourly.group_by("county", "road_type", "hour").agg((miles * pl.col("share")).sum())
    by_road = sums.group_by("county", "road_type").agg(miles.sum())
    speeds.write_csv(f"{target}-speeds.csv")
    by_hour.with_columns(miles / miles.sum().over("county", "road_type")).write_csv(f"{target}-hours.csv")
    by_road.with_columns(miles / miles.sum().over("county")).write_csv(f"{target}-roads.csv")


def polars_copy(source: str, target: str) -> None:
    import polars as pl

    pl.read_csv(source, schema_overrides={"county": pl.String, "scc": pl.String}).write_parquet(target)


def pandas_merge(rates_path: str, links_path: str) -> None:
    """Takes the bin that a speed falls in, which is less work than interpolating."""
    import pandas as pd

    keys = ["hourID", "sourceTypeID", "roadTypeID"]
    rates = pd.read_csv(rates_path, usecols=["linkID", *keys, "avgSpeedBinID", "pollutantID", "ratePerDistance"])
    rates["countyID"] = rates.pop("linkID") // 10_000
    miles = pd.read_csv(links_path, usecols=["countyID", *keys, "averageSpeed", "distance"])
    miles["avgSpeedBinID"] = ((miles.pop("averageSpeed") + 7.5) // 5).clip(1, 16).astype(int)
    merged = miles.merge(rates, on=["countyID", *keys, "avgSpeedBinID"])
    merged["grams"] = merged["distance"] * merged["ratePerDistance"]
    print(merged.groupby(["countyID", "sourceTypeID", "pollutantID"])["grams"].sum().sum())


def lxml_tree(source: str, target: str) -> None:
    """Builds the whole document and writes it, with no checks."""
    import zipfile

    import polars as pl
    from lxml import etree

    def add_element(parent: etree._Element, name: str, text: object = None) -> etree._Element:
        element = etree.SubElement(parent, f"{{{_CERS}}}{name}")
        element.text = None if text is None else str(text)
        return element

    root = etree.Element("CERS", nsmap={"cer": _CERS})
    rows = pl.read_parquet(source, columns=["county", "scc", "period", "pollutant", "emissions", "unit"]).iter_rows()
    by_county, by_scc_and_period = itemgetter(0), itemgetter(1, 2)
    for county, county_rows in groupby(rows, by_county):
        location = add_element(root, "Location")
        add_element(location, "StateAndCountyFIPSCode", county)
        for (scc, period_code), period_rows in groupby(county_rows, by_scc_and_period):
            process = add_element(location, "LocationEmissionsProcess")
            add_element(process, "SourceClassificationCode", scc)
            period = add_element(process, "ReportingPeriod")
            add_element(period, "ReportingPeriodTypeCode", period_code)
            for *_, pollutant, amount, unit in period_rows:
                record = add_element(period, "ReportingPeriodEmissions")
                add_element(record, "PollutantCode", pollutant)
                add_element(record, "TotalEmissions", f"{amount:.8g}")
                add_element(record, "EmissionsUnitofMeasureCode", unit)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("data.xml", "w") as file:
        etree.ElementTree(root).write(file, encoding="UTF-8", xml_declaration=True)


def lxml_pass(path: str) -> None:
    """Parses a document and keeps nothing."""
    from lxml import etree

    for _, element in etree.iterparse(path):
        element.clear()


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    globals()[name](*arguments)
