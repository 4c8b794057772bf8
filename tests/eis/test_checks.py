import re

import polars as pl
import pytest

from moves_etl import Dataset, NotApplicable
from moves_etl.host.context import Context
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl.validation.check import members
from moves_etl.validation.tally import Tally
from moves_etl_eis.checks import catalogue
from moves_etl_eis.codes.reference import Codes
from tests.eis.inventories import CASES, inventory, validate

REGISTRY = Registry()
CHECKS = {check.id: check for check in catalogue()}
PROFILES = {
    name: members(REGISTRY.get("profiles", name), REGISTRY.all("profiles"), CHECKS)
    for name in ("nonpoint", "nonpoint-2008", "onroad", "nonroad")
}
LIMITS = {"critical_min": 1.0, "critical_max": 1000.0, "moderate_min": 5.0, "moderate_max": 100.0}
USERS_TABLES = {
    "tract": pl.DataFrame({"code": ["36109000100"]}),
    "block": pl.DataFrame({"code": ["361090001001000"]}),
    "shape": pl.DataFrame({"code": ["20001"]}),
    "limits": pl.DataFrame([{"scc": "2104004000", "pollutant": "NOX"} | LIMITS]),
}


@pytest.fixture
def users_tables(monkeypatch):
    built_in = Codes.table
    monkeypatch.setattr(Codes, "table", lambda self, name: USERS_TABLES.get(name, built_in(self, name)))


def run(id, case):
    """One check's findings for a case, and its level in that case's profile."""
    rows, check = case if isinstance(case, list) else [case], CHECKS[id]
    profile = rows[0].get("profile", "nonpoint" if id in PROFILES["nonpoint"] else "onroad")
    level = PROFILES[profile][id] if check.profiles and PROFILES[profile][id] != "off" else check.level
    context = Context(Session(REGISTRY, {"codes.jurisdiction": rows[0].get("jurisdiction", ())}), profile=profile)
    data, tally = inventory(*rows), Tally(check, level, False, (), None)
    try:
        tally.add(check.find(check.shrink(data, context) if check.shrink else data, context), data, level)
    except NotApplicable:
        return (), level
    return tally.result(strict=False).findings, level


@pytest.mark.parametrize(
    ("id", "outcome", "case"),
    [
        pytest.param(id, outcome, case, id=f"{id}-{outcome}-{number}")
        for id, outcomes in CASES.items()
        for outcome, cases in outcomes.items()
        for number, case in enumerate(cases, 1)
    ],
)
def test_case(id, outcome, case, users_tables):
    findings, level = run(id, case)
    assert [finding.level for finding in findings] == {"pass": [], "fail": [level], "warn": ["warning"]}[outcome]
    assert all(finding.message and finding.remedy and "{" not in finding.message for finding in findings)


def test_every_check_has_a_case_that_passes_and_one_that_does_not():
    assert {id for id, cases in CASES.items() if cases.get("pass") and cases.keys() & {"fail", "warn"}} == set(CHECKS)


def test_the_2008_profile_holds_only_that_lists_numbers_at_its_levels(shared):
    text = " ".join((shared / "eis" / "nonpoint-checks-2008.txt").read_text(encoding="utf-8").splitlines())
    entries = re.findall(r"(?<= )(\d{2,3}) [A-Z5].*?\.\s+[A-Z]\w+ (Critical|Warning) (\w+)", text)
    assert len({id for id, _, _ in entries}) == 108
    assert PROFILES["nonpoint-2008"].items() <= {(id, level.lower()) for id, level, _ in entries}
    components = ("Location", "ExcludedLocation", "Process", "ReportingPeriod", "Emissions")
    assert {id for id, _, component in entries if component in components} <= PROFILES["nonpoint-2008"].keys()


@pytest.mark.parametrize("profile", ["onroad", "nonroad"])
def test_the_mobile_profiles_hold_the_50_checks_of_the_2009_plan(shared, profile):
    text = (shared / "eis" / "plan-2009" / "10-mobile-emissions.txt").read_text(encoding="utf-8")
    planned = {id: level.lower() for level, id in re.findall(r"(Critical|Warning)\s+(\d+)\s", text)}
    assert len(planned) == 50
    later = dict.fromkeys(["126", "509", "832", "835", "2361", "2362"], "critical") | {"613": "off"}
    assert {id: level for id, level in PROFILES[profile].items() if id.isdigit()} == planned | later


def test_a_clean_inventory_fails_nothing_and_says_what_was_not_checked(tmp_path):
    report = validate(inventory({"block": "1", "tract": "2", "shape": "3"}), tmp_path)
    unsettled = {check.id: check.status for check in report.checks if check.status not in ("passed", "not-applicable")}
    assert unsettled == dict.fromkeys(["474", "475", "509", "576", "577", "578"], "not-checked")


@pytest.mark.parametrize("table", ["locations", "deletions", "periods"])
def test_no_check_breaks_on_an_inventory_without_emissions(table, tmp_path):
    data = inventory({"table": table}, {"table": "locations"})
    assert [check.note for check in validate(data, tmp_path).checks if check.status == "errored"] == []


def test_a_parent_is_found_at_its_own_row_or_else_at_its_first_childs(tmp_path):
    data = inventory({"county": "36998"}, {"county": "36998", "pollutant": "CO"}, {"county": "36999"})
    own = pl.DataFrame({"county": ["36999"], "source": ["places.csv"], "line": [7]})
    report = validate(Dataset("inventory", {"emissions": data["emissions"], "locations": own}), tmp_path)
    (check,) = (check for check in report.checks if check.id == "23")
    assert {found.county: found.source for found in check.findings} == {"36998": "case.xml:1", "36999": "places.csv:7"}


@pytest.mark.parametrize(
    ("id", "case", "words"),
    [
        ("23", {"county": "09001", "year": 2023}, "crosswalk.table=FILE"),
        ("90", {"scc": "2501060100"}, "retired after 2013. Its successor is 2201000062"),
        ("187", {"scc": ""}, "Fuel Type and Source Use Type"),
        ("353", {"period": "AS-RUN"}, "--periods annual"),
        ("353", {"period": "A-PARTIAL"}, "--month-map"),
        ("569", {"emissions": "1,5"}, "is 1,5,"),
        (
            "550",
            [{"period": month} for month in ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "SEP", "OCT", "NOV", "DEC")],
            "not JUL, AUG.",
        ),
        ("eis.duplicate", [{"road_type": 2}, {"road_type": 3}], "split by road_type"),
    ],
)
def test_a_finding_says_what_to_do(id, case, words):
    (finding,), _ = run(id, case)
    assert words in f"{finding.message} {finding.remedy}"
