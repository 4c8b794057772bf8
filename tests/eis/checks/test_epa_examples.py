"""EPA's three example files. The expected findings were worked out by hand from the files and the 2008 list."""

import pytest

import moves_etl

PROFILES = pytest.mark.parametrize("profile", [None, "nonpoint-2008"])


def validate(shared, name, profile):
    options = {"check.profile": profile} if profile else {}
    return moves_etl.validate(shared / "samples" / "cers" / name, options=options)


def findings(report):
    assert [check.id for check in report.checks if check.status == "errored"] == []
    checks = (check for check in report.checks if check.id != "eis.agency")  # their agencies are invented
    return sorted((check.id, found.level, found.pollutant) for check in checks for found in check.findings)


def element_at(shared, name, finding):
    lines = (shared / "samples" / "cers" / name).read_text(encoding="utf-8").splitlines()
    source, _, line = finding.source.rpartition(":")
    assert source.endswith(name)
    return lines[int(line) - 1].strip()


@PROFILES
def test_the_coating_example_has_only_an_ozone_season_of_the_wrong_pollutants(shared, profile):
    name = "epa_architectural_coating.xml"
    report = validate(shared, name, profile)
    # 359: the season takes only NOX. 483: PERSON is no unit. 809: no annual record. 404: the activity has no type.
    each = [(id, "critical", code) for id in ("359", "483", "809") for code in ("171", "67561", "71432", "VOC")]
    assert findings(report) == sorted([*each, ("404", "critical" if profile else "warning", None)])
    assert report.status == "blocked"
    first = report.check("483").findings[0]
    assert (first.value, first.county, first.scc, first.period) == ("PERSON", "55031", "2401001000", "5MN")
    assert element_at(shared, name, first) == "<cer:ReportingPeriodEmissions>"
    assert element_at(shared, name, report.check("404").findings[0]) == "<cer:ReportingPeriod>"


@pytest.mark.slow
@PROFILES
def test_the_dry_cleaner_example_controls_voc_without_an_efficiency_or_emissions(shared, profile):
    report = validate(shared, "epa_drycleaner.xml", profile)
    retired = [] if profile else [("122", "critical", None)]  # its control measure, 73, ended with 2005
    assert findings(report) == [*retired, ("191", "warning", "VOC"), ("491", "warning", "VOC")]
    assert report.status == ("passed" if profile else "blocked")
    assert element_at(shared, "epa_drycleaner.xml", report.check("191").findings[0]) == "<cer:ControlPollutant>"


@PROFILES
def test_the_example_of_a_bare_location_has_no_finding(shared, profile):
    report = validate(shared, "epa_minimal_location.xml", profile)
    assert (findings(report), report.status) == ([], "passed")
