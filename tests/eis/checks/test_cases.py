"""Each check on its cases in fixtures/eis, and each profile against EPA's lists."""

import json
import re
from functools import cache

import polars as pl
import pytest

from moves_etl import INVENTORY, Dataset, NotApplicable
from moves_etl.host.context import Context
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl.model.check import resolve_levels
from moves_etl.pipeline.validation.tally import Tally
from moves_etl_eis.checks import collect_checks
from moves_etl_eis.components import TABLES
from tests.eis.inventories import CASES, CLEAN, USERS_TABLES, frame, give_users_tables, inventory, validate

REGISTRY = Registry()
CHECKS = {check.id: check for check in collect_checks()}
PROFILES = {
    name: resolve_levels(REGISTRY.get("profiles", name), REGISTRY.all("profiles"), CHECKS)
    for name in ("nonpoint", "nonpoint-2008", "onroad", "nonroad")
}


def run(id, case):
    """One check's findings for a case, and its level in that case's profile."""
    rows, check = case if isinstance(case, list) else [case], CHECKS[id]
    profile = rows[0].get("profile", "nonpoint" if id in PROFILES["nonpoint"] else "onroad")
    level = PROFILES[profile][id] if check.profiles and PROFILES[profile][id] != "off" else check.level
    return find_findings(check, inventory(*rows), level, profile, rows[0].get("jurisdiction", ())), level


@cache
def open_session(jurisdiction):
    """Shared, so that each code list is read once."""
    session = Session(REGISTRY, {"codes.jurisdiction": jurisdiction})
    with pytest.MonkeyPatch.context() as monkeypatch:
        give_users_tables(monkeypatch)
        for name in USERS_TABLES:
            session.reference("codes", name)
    return session


def find_findings(check, data, level, profile, jurisdiction=()):
    context = Context(open_session(jurisdiction), profile=profile)
    tally = Tally(check, level, False, (), None)
    try:
        tally.add(check.find(check.shrink(data, context) if check.shrink else data, context), data, level)
    except NotApplicable:
        return ()
    return tally.result(strict=False).findings


@pytest.mark.parametrize(
    ("id", "outcome", "case"),
    [
        pytest.param(id, outcome, case, id=f"{id}-{outcome}-{number}")
        for id, outcomes in CASES.items()
        for outcome, cases in outcomes.items()
        for number, case in enumerate(cases, 1)
    ],
)
def test_case(id, outcome, case):
    findings, level = run(id, case)
    assert [finding.level for finding in findings] == {"pass": [], "fail": [level], "warn": ["warning"]}[outcome]
    assert all(finding.message and finding.remedy and "{" not in finding.message for finding in findings)


def test_every_check_has_a_case_that_passes_and_one_that_does_not():
    covered = {id for id, cases in CASES.items() if cases.get("pass") and cases.keys() & {"fail", "warn"}}
    structure = {check.id for check in CHECKS.values() if check.id.startswith("xml.")}
    assert covered - structure == set(CHECKS) - structure


def list_levels(cli, profile):
    entries = json.loads(cli("checks", "--profile", profile, "--json").stdout)
    return {entry["id"]: entry["level"] for entry in (entries["checks"] if isinstance(entries, dict) else entries)}


def read_plan_of_2009(shared, name):
    text = (shared / "eis" / "plan-2009" / name).read_text(encoding="utf-8")
    return {id: level.lower() for level, id in re.findall(r"(Critical|Warning)\s+(\d+)\s", text)}


def read_list_of_2008(shared):
    text = " ".join((shared / "eis" / "nonpoint-checks-2008.txt").read_text(encoding="utf-8").splitlines())
    entries = set(re.findall(r"(?<= )(\d{2,3}) [A-Z5].*?\.\s+[A-Z]\w+ (Critical|Warning) ", text))
    assert len(entries) == len(dict(entries)) == 108
    return {id: level.lower() for id, level in entries}


def test_the_2008_profile_is_exactly_that_lists_108_numbers_at_its_levels(shared, cli):
    assert list_levels(cli, "nonpoint-2008") == read_list_of_2008(shared)


def test_the_nonpoint_profile_adds_the_2009_plan_and_the_later_changes(shared, cli):
    later = dict.fromkeys(map(str, [832, 835, 2361, 2362, 366, *range(415, 423)]), "critical")
    numbered = {id: level for id, level in list_levels(cli, "nonpoint").items() if id.isdigit()}
    assert numbered == read_plan_of_2009(shared, "08-nonpoint.txt") | read_list_of_2008(shared) | later


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["onroad", "nonroad"])
def test_the_mobile_profiles_hold_the_50_checks_of_the_2009_plan(shared, cli, profile):
    planned = read_plan_of_2009(shared, "10-mobile-emissions.txt")
    assert len(planned) == 50
    assert PROFILES[profile]["613"] == "off"
    del planned["613"]
    later = dict.fromkeys(["126", "509", "832", "835", "2361", "2362"], "critical")
    assert {id: level for id, level in list_levels(cli, profile).items() if id.isdigit()} == planned | later


@pytest.mark.slow
@pytest.mark.parametrize("profile", PROFILES)
def test_an_unreadable_value_in_any_field_is_a_critical_finding_at_its_cell(profile):
    tables, letters, cells = {}, [], set()
    for name in ("header", *TABLES):
        shape, source = INVENTORY.tables[name], f"book.xlsx[{name}]"
        fields = [field for field in (*shape.key, *shape.fields) if not field.endswith("_copy")]
        clean = dict.fromkeys(shape.required) | {key: CLEAN[key] for key in fields if key in CLEAN} | {"source": source}
        rows = [clean | {field: None, f"{field}_unparsed": "#REF!", "line": n} for n, field in enumerate(fields, 2)]
        # Rows of one component are merged, so each gets a county of its own.
        tables[name] = frame([row | {"county": f"36{row['line']:03}"} if row.get("county") else row for row in rows])
        letters += [{"source": source, "field": field, "letter": field.upper()} for field in fields]
        cells |= {f"{source}!{field.upper()}{n}" for n, field in enumerate(fields, 2)}
    data = Dataset("inventory", tables | {"cells": frame(letters)})
    found = set()
    for id, check in CHECKS.items():
        if PROFILES[profile].get(id) == "critical" or id == "eis.format":
            found |= {
                item.source for item in find_findings(check, data, "critical", profile, "NY") if item.value == "#REF!"
            }
    assert cells - found == set()


def test_an_unreadable_header_value_is_counted_once_and_blocks_under_the_2008_profile():
    data = inventory({"unread": {"creation_date": "31/12/17"}}, {"county": "36107"})
    result = validate(data, {"check.profile": "nonpoint-2008"}).check("eis.format")
    assert (result.count, result.blocks) == (1, True)


def test_a_clean_inventory_fails_nothing_and_says_what_was_not_checked():
    report = validate(inventory({"block": "1", "tract": "2", "shape": "3"}))
    unsettled = {check.id: check.status for check in report.checks if check.status not in ("passed", "not-applicable")}
    assert unsettled == dict.fromkeys(["474", "475", "509", "576", "577", "578"], "not-checked")


@pytest.mark.slow
@pytest.mark.parametrize("table", [name for name in TABLES if name != "emissions"])
def test_no_check_breaks_on_an_inventory_without_emissions(table):
    data = inventory({"table": table}, {"table": "locations"})
    assert [check.note for check in validate(data).checks if check.status == "errored"] == []


def test_a_parent_is_found_at_its_own_row_or_else_at_its_first_childs():
    data = inventory({"county": "36998"}, {"county": "36998", "pollutant": "CO"}, {"county": "36999"})
    own = pl.DataFrame({"county": ["36999"], "source": ["places.csv"], "line": [7]})
    report = validate(Dataset("inventory", {"emissions": data["emissions"], "locations": own}))
    (check,) = (check for check in report.checks if check.id == "23")
    assert {found.county: found.source for found in check.findings} == {"36998": "case.xml:1", "36999": "places.csv:7"}


@pytest.mark.parametrize(
    ("id", "case", "words"),
    [
        ("23", {"county": "09001", "year": 2023}, "crosswalk.table=FILE"),
        ("90", {"scc": "2501060100"}, "retired after 2013. Its successor is 2201000062"),
        ("187", {"scc": "", "origin": "moves"}, "Fuel Type and Source Use Type"),
        ("353", {"period": "AS-RUN"}, "--periods annual"),
        ("353", {"period": "A-PARTIAL"}, "--month-map"),
        ("569", {"emissions": "1,5"}, "is 1,5,"),
        (
            "550",
            [{"period": month} for month in ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "SEP", "OCT", "NOV", "DEC")],
            "not JUL, AUG.",
        ),
        (
            "eis.format",
            {"unread": {"scc": "2.20121E+09"}, "table": "emissions"},
            "The SCC is 2.20121E+09, which cannot be read as a code.",
        ),
        ("115", {"capture_efficiency": 101, "profile": "nonpoint-2008"}, "is 101; it must be at least 0 and at most"),
        ("115", {"capture_efficiency": 0.95}, "is 0.95; it must be at least 5 and at most 100."),
        ("563", {"activity": "", "origin": "moves"}, "select Distance Traveled"),
        ("563", {"activity": ""}, "such as the fuel burned"),
        ("449", {"winter_percent": 50, "summer_percent": 50}, "not spring, fall."),
        ("25", {"county": "", "tribe": "000"}, "moves-etl codes import"),
        ("eis.duplicate", [{"pollutant": "71432"}] * 2, "The pollutant 71432 (Benzene) is reported again"),
        ("eis.above-year", [{}, {"period": "W", "emissions": 11}], "in period W (Winter)"),
        ("eis.duplicate", [{"road_type": 2}, {"road_type": 3}], "split by road_type"),
    ],
)
def test_a_finding_says_what_to_do(id, case, words):
    (finding,), _ = run(id, case)
    assert words in f"{finding.message} {finding.remedy}"
