"""Each of the 108 checks of 2008, on XML that is made here with lxml and not by the product's writer."""

import itertools

import pytest
from lxml import etree

import moves_etl
from moves_etl import INVENTORY
from moves_etl_eis.checks import collect_checks
from tests.eis.inventories import CASES, CLEAN, give_users_tables, inventory

PROFILE = "nonpoint-2008"
NUMBERS = [check.id for check in collect_checks() if PROFILE in check.profiles]
CERS = "{http://www.exchangenetwork.net/schema/cer/1}"  # only 1.2 has excluded locations
SUPPLEMENTAL = "SupplementalCalculationParameter"
# Each table's parent, its element, and its fields' elements, in the schema's order.
LAYOUT = {
    "locations": (
        None,
        "Location",
        "county=StateAndCountyFIPSCode tribe=TribalCode country=StateAndCountryFIPSCode block=CensusBlockIdentifier "
        "tract=CensusTractIdentifier shape=ShapeIdentifier location_comment=LocationComment",
    ),
    "excluded_locations": (
        "locations",
        "ExcludedLocationParameter",
        "excluded_type=LocationTypeCode excluded_area=LocationParameter excluded_comment=LocationComment",
    ),
    "processes": (
        "locations",
        "LocationEmissionsProcess",
        "scc=SourceClassificationCode emissions_type=EmissionsTypeCode process_comment=ProcessComment",
    ),
    "regulations": (
        "processes",
        "ProcessRegulation",
        "regulation=RegulatoryCode agency_text=AgencyCodeText first_year=RegulatoryStartYear "
        "last_year=RegulatoryEndYear regulation_comment=RegulationComment",
    ),
    "controls": (
        "processes",
        "ProcessControlApproach",
        "control_description=ControlApproachDescription capture_efficiency=PercentControlApproachCaptureEfficiency "
        "effectiveness=PercentControlApproachEffectiveness penetration=PercentControlApproachPenetration "
        "control_comment=ControlApproachComment",
    ),
    "control_measures": ("controls", "ControlMeasure", "control_measure=ControlMeasureCode"),
    "control_pollutants": (
        "controls",
        "ControlPollutant",
        "pollutant=PollutantCode reduction_efficiency=PercentControlMeasuresReductionEfficiency",
    ),
    "periods": (
        "processes",
        "ReportingPeriod",
        "period=ReportingPeriodTypeCode operating_type=EmissionOperatingTypeCode start_date=StartDate end_date=EndDate "
        "activity_type=CalculationParameterTypeCode activity=CalculationParameterValue "
        "activity_unit=CalculationParameterUnitofMeasure material=CalculationMaterialCode "
        "activity_year=CalculationDataYear activity_source=CalculationDataSource period_comment=ReportingPeriodComment",
    ),
    "operating_details": (
        "periods",
        "OperatingDetails",
        "hours_per_day=AverageHoursPerDay winter_percent=PercentWinterActivity spring_percent=PercentSpringActivity "
        "summer_percent=PercentSummerActivity fall_percent=PercentFallActivity",
    ),
    "parameters": (
        "periods",
        SUPPLEMENTAL,
        f"parameter_value={SUPPLEMENTAL}Value parameter_numerator={SUPPLEMENTAL}NumeratorUnitofMeasureCode "
        f"parameter_denominator={SUPPLEMENTAL}DenominatorUnitofMeasureCode parameter_comment={SUPPLEMENTAL}Comment",
    ),
    "emissions": (
        "periods",
        "ReportingPeriodEmissions",
        "pollutant=PollutantCode emissions=TotalEmissions unit=EmissionsUnitofMeasureCode factor=EmissionFactor "
        "factor_numerator=EmissionFactorNumeratorUnitofMeasureCode "
        "factor_denominator=EmissionFactorDenominatorUnitofMeasureCode factor_text=EmissionFactorText "
        "method=EmissionCalculationMethodCode comment=EmissionsComment",
    ),
}
PARENTS = {parent for parent, _, _ in LAYOUT.values()}
COUNTY_MATTERS = ("509", "528")


def add_case(root, rows):
    """Append a case's locations to a CERS element."""
    data, made = inventory(*rows), {}

    def element(table, row, own):
        parent, name, fields = LAYOUT[table]
        key = (table, *(row.get(field) for field in INVENTORY.tables[table].key))
        if table not in PARENTS or key not in made:
            made[key] = etree.SubElement(element(parent, row, False) if parent else root, CERS + name)
            for field, tag in (pair.split("=") for pair in fields.split()):
                value = row.get(f"{field}_unparsed") or row.get(field)
                if value is not None and (own or field in INVENTORY.tables[table].key):
                    etree.SubElement(made[key], CERS + tag).text = str(value)
        return made[key]

    for table in LAYOUT:
        for row in data.table(table).iter_rows(named=True):
            element(table, row, True)


def pack_cases():
    """The cases, packed into few files. Those in one file share a year and a jurisdiction, and no location."""
    packed, spare = [], (f"{number:05}" for number in itertools.count(70000))
    for id, outcome in itertools.product(NUMBERS, ("pass", "fail")):
        for case in CASES[id][outcome]:
            rows = case if isinstance(case, list) else [case]
            if rows[0].get("profile", PROFILE) != PROFILE:
                continue
            if id not in (*COUNTY_MATTERS, "23"):
                county = next(spare)  # no real county, which only 23 minds
                rows = [{"county": county} | row for row in rows]
            setting = rows[0].get("year", CLEAN["year"]), rows[0].get("jurisdiction", "")
            places = {tuple((CLEAN | row).get(key) for key in ("county", "tribe", "country", "block")) for row in rows}
            file = next((file for file in packed if file[0] == setting and not file[1] & places), None)
            if file is None:
                packed.append(file := (setting, set(), []))
            file[1].update(places)
            file[2].append((id, outcome, rows))
    return packed


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """For each check: its cases, each with what is expected and the findings that name one of the case's lines."""
    folder, found = tmp_path_factory.mktemp("cases"), {id: [] for id in NUMBERS}
    with pytest.MonkeyPatch.context() as monkeypatch:
        give_users_tables(monkeypatch)
        for number, ((year, jurisdiction), _, cases) in enumerate(pack_cases()):
            root, path, starts = etree.Element(CERS + "CERS"), folder / f"cases{number}.xml", []
            for name, text in (("UserIdentifier", "demo"), ("ProgramSystemCode", "NYDEC"), ("EmissionsYear", year)):
                etree.SubElement(root, CERS + name).text = str(text)
            for _, _, rows in cases:
                starts.append(len(root))
                add_case(root, rows)
            path.write_bytes(etree.tostring(root, pretty_print=True, encoding="utf-8"))
            saved = etree.parse(path).getroot()
            lines = [*(saved[start].sourceline for start in starts), path.read_bytes().count(b"\n")]
            options = {"check.profile": PROFILE, "check.max_findings": 0, "codes.jurisdiction": jurisdiction or ()}
            report = moves_etl.validate(path, options=options)
            for (id, outcome, rows), span in zip(cases, itertools.pairwise(lines), strict=True):
                result = report.check(id)
                assert result.status not in ("errored", "not-checked"), result.note
                places = tuple(f"{path.name}:{line}" for line in range(*span))
                assert all(f"{path.name}:" in finding.source for finding in result.findings)
                found[id].append((rows, outcome, [item for item in result.findings if item.source.endswith(places)]))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("id", NUMBERS)
def test_a_check_of_2008_fails_at_a_line_of_its_failing_cases_and_of_no_passing_one(id, outcomes):
    assert {outcome for _, outcome, _ in outcomes[id]} == {"pass", "fail"}
    for rows, outcome, findings in outcomes[id]:
        assert len(findings) == (outcome == "fail"), rows
        for finding in findings:
            assert finding.remedy
            assert finding.county in {(CLEAN | row)["county"] or None for row in rows}
