"""Validates a synthetic submission of a million emissions records, against a bare lxml pass over the same file."""

import csv
import random
import sys
from pathlib import Path

from benchmarks.measure import PROGRAM, ROOT, median, work_folder

RECORDS = 1_000_000
MOST_RATIO, MOST_MEGABYTES = 5, 500
POLLUTANTS = ("CO", "NH3", "NOX", "PM10-PRI", "PM25-PRI", "SO2", "VOC", "71432", "50000", "75070")
SHARES = (9, 0.2, 5, 0.5, 0.3, 0.1, 4, 0.1, 0.05, 0.02)
BARE_PASS = """
import sys
from lxml import etree
for _, element in etree.iterparse(sys.argv[1]):
    element.clear()
"""
OPENING = """<?xml version="1.0" encoding="UTF-8"?>
<Document xmlns="http://www.exchangenetwork.net/schema/header/2" id="synthetic">
<Header><AuthorName>demo</AuthorName><OrganizationName>demo</OrganizationName><DocumentTitle>EIS</DocumentTitle>
<CreationDateTime>2024-06-01T00:00:00</CreationDateTime><DataFlowName>CERS_v2</DataFlowName>
<Property><PropertyName>SubmissionType</PropertyName><PropertyValue>QA</PropertyValue></Property>
<Property><PropertyName>DataCategory</PropertyName><PropertyValue>Nonpoint</PropertyValue></Property></Header>
<Payload><CERS xmlns="http://www.exchangenetwork.net/schema/cer/2">
<UserIdentifier>demo</UserIdentifier><ProgramSystemCode>NYDEC</ProgramSystemCode><EmissionsYear>2023</EmissionsYear>
"""
PROCESS = """<LocationEmissionsProcess><SourceClassificationCode>{}</SourceClassificationCode>
<ReportingPeriod><ReportingPeriodTypeCode>A</ReportingPeriodTypeCode>
<CalculationParameterTypeCode>I</CalculationParameterTypeCode>
<CalculationParameterValue>{:.6g}</CalculationParameterValue>
<CalculationParameterUnitofMeasure>E6MILE</CalculationParameterUnitofMeasure>
<CalculationMaterialCode>127</CalculationMaterialCode>
{}</ReportingPeriod></LocationEmissionsProcess>
"""
RECORD = """<ReportingPeriodEmissions>
 <PollutantCode>{}</PollutantCode>
 <TotalEmissions>{:.8g}</TotalEmissions>
 <EmissionsUnitofMeasureCode>TON</EmissionsUnitofMeasureCode>
 <EmissionCalculationMethodCode>8</EmissionCalculationMethodCode>
</ReportingPeriodEmissions>
"""


def active_codes(name: str, **wanted: str) -> list[str]:
    with (ROOT / "plugins/moves_etl_eis/codes/lists" / f"{name}.csv").open(encoding="utf-8") as file:
        rows = csv.DictReader(line for line in file if not line.startswith("#"))
        return [row["code"] for row in rows if not row["last_year"] and wanted.items() <= row.items()]


def synthesize(path: Path) -> None:
    """A Nonpoint file, as that category has the most checks: 2,500 counties, 40 SCCs and 10 pollutants."""
    chance, sccs = random.Random(1), active_codes("scc", category="Nonpoint")[::30][:40]
    counties = active_codes("county")[: RECORDS // len(sccs) // len(POLLUTANTS)]
    assert len(counties) * len(sccs) * len(POLLUTANTS) == RECORDS
    with path.with_suffix(".part").open("w", encoding="utf-8") as file:
        file.write(OPENING)
        for county in counties:
            file.write(f"<Location><StateAndCountyFIPSCode>{county}</StateAndCountyFIPSCode>\n")
            for scc in sccs:
                size = chance.uniform(0.1, 50)
                records = (RECORD.format(code, size * share) for code, share in zip(POLLUTANTS, SHARES, strict=True))
                file.write(PROCESS.format(scc, size, "".join(records)))
            file.write("</Location>\n")
        file.write("</CERS></Payload></Document>\n")
    path.with_suffix(".part").replace(path)


def main() -> None:
    path = work_folder() / "million-records.xml"
    if not path.exists():
        synthesize(path)
    ours, bare = median((*PROGRAM, "validate", path), (sys.executable, "-c", BARE_PASS, path))
    ratio = ours.seconds / bare.seconds
    print(
        f"| Validate {RECORDS:,} records ({path.stat().st_size / 1e6:.0f} MB) | {ours} | {bare} | {ratio:.1f} times |"
    )
    if ratio > MOST_RATIO or ours.megabytes >= MOST_MEGABYTES:
        sys.exit(f"The target is at most {MOST_RATIO} times the bare pass, in under {MOST_MEGABYTES} MB.")


if __name__ == "__main__":
    main()
