"""Validates a synthetic submission of a million emissions records, against a bare lxml pass over the same file."""

import random
import sys
from pathlib import Path

from benchmarks.measure import BASELINE, PROGRAM, measure_in_turns, work_folder
from benchmarks.synthetic import active_codes

RECORDS = 1_000_000
MOST_RATIO = 5
MOST_MEGABYTES = 500
TONS_PER_ACTIVITY = {
    "CO": 9, "NH3": 0.2, "NOX": 5, "PM10-PRI": 0.5, "PM25-PRI": 0.3, "SO2": 0.1, "VOC": 4, "71432": 0.1, "50000": 0.05,
    "75070": 0.02,
}  # fmt: skip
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


def write_submission(path: Path, record_count: int) -> None:
    """A Nonpoint file, as that category has the most checks. Each county has 40 SCCs with 10 pollutants."""
    generator = random.Random(1)
    sccs = active_codes("scc").filter(category="Nonpoint")["code"].gather_every(30).head(40)
    county_count = record_count // len(sccs) // len(TONS_PER_ACTIVITY)
    counties = active_codes("county")["code"].head(county_count)
    assert len(counties) * len(sccs) * len(TONS_PER_ACTIVITY) == record_count
    unfinished = path.with_suffix(".part")
    with unfinished.open("w", encoding="utf-8") as file:
        file.write(OPENING)
        for county in counties:
            file.write(f"<Location><StateAndCountyFIPSCode>{county}</StateAndCountyFIPSCode>\n")
            for scc in sccs:
                activity = generator.uniform(0.1, 50)
                records = [RECORD.format(pollutant, activity * tons) for pollutant, tons in TONS_PER_ACTIVITY.items()]
                file.write(PROCESS.format(scc, activity, "".join(records)))
            file.write("</Location>\n")
        file.write("</CERS></Payload></Document>\n")
    unfinished.replace(path)


def main() -> None:
    path = work_folder() / "million-records.xml"
    if not path.exists():
        write_submission(path, RECORDS)
    cost, baseline_cost = measure_in_turns((*PROGRAM, "validate", path), (*BASELINE, "lxml_pass", path))
    ratio = cost.seconds / baseline_cost.seconds
    job = f"Validate {RECORDS:,} records ({path.stat().st_size / 1e6:.0f} MB)"
    print(f"| {job} | {cost} | {baseline_cost} | {ratio:.1f} times |")
    if ratio > MOST_RATIO or cost.megabytes >= MOST_MEGABYTES:
        sys.exit(f"The target is at most {MOST_RATIO} times the bare pass, in under {MOST_MEGABYTES} MB.")


if __name__ == "__main__":
    main()
