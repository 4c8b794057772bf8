"""Every built-in plugin passes the conformance suite."""

from functools import cache

import pytest

from moves_etl import Workbook, testing
from moves_etl.host.registry import CONFIGURABLE, Registry
from moves_etl_county.checks.facts import facts
from tests.county import clean, judging, served
from tests.rates.conftest import Case, miles, per_mile

REGISTRY = Registry()
IDENTITY = {"eis.user_id": "demo", "eis.program_system_code": "NYDEC"}
CELLS = [(county, pollutant) for county in ("36001", "36109") for pollutant in ("CO", "NOX")]
ONROAD = testing.inventory(*({"county": county, "pollutant": pollutant} for county, pollutant in CELLS))
NONPOINT = testing.inventory(*({"county": c, "pollutant": p, "scc": "2104008100", "method": "8"} for c, p in CELLS))


@pytest.fixture
def short_drop_down_lists(monkeypatch):
    """The staging workbook offers every county and SCC, whatever the data. That is half of its cost."""
    add_sheet = Workbook.sheet

    def add_sheet_with_short_lists(book, name, frames, *, choices=None, **arguments):
        short_lists = {column: codes[:3] for column, codes in (choices or {}).items()}
        add_sheet(book, name, frames, choices=short_lists, **arguments)

    monkeypatch.setattr(Workbook, "sheet", add_sheet_with_short_lists)


def plain(folder):
    return {}


def with_arguments(**arguments):
    return lambda folder: arguments


def with_table(option, *lines):
    def sample(folder):
        (folder / "table.csv").write_text("\n".join(lines) + "\n")
        return {"options": {option: folder / "table.csv"}}

    return sample


def written(writer, name, data=ONROAD):
    """A reader's sample: what a writer makes of `data`, whose totals the reader must find."""

    def sample(folder):
        testing.run_writer(REGISTRY.get("writers", writer)(), data, folder / name, options=IDENTITY)
        return {"source": folder / name, "data": data}

    return sample


def database(**arguments):
    return lambda folder: {"source": testing.moves_database(folder / "out.sqlite", activity=[{}]), **arguments}


def county_source(folder):
    (folder / "in.csv").write_text("FIPS,yearID,sourceTypeID,VMT\n36001,2025,11,5.5\n36109,2025,11,7\n")
    return {"source": folder / "in.csv"}


def county_inputs(folder):
    ages = [f"{county},2025,11,{age},0.499" for county in (36001, 36109) for age in (0, 30)]
    (folder / "in.csv").write_text("\n".join(["FIPS,yearID,sourceTypeID,ageID,ageFraction", *ages]))
    return {"data": testing.run_reader(REGISTRY.get("readers", "county")(), folder / "in.csv")}


def rates(folder):
    case = Case(folder)
    source = case.rates(rateperdistance=[per_mile(2.0), per_mile(1.0, 5)])
    return {"source": source, "options": {"rates.activity": case.activity(distance=[miles(10)])}}


def summary(folder):
    return {"data": testing.run_transform(REGISTRY.get("transforms", "summary")(by=("county",)), ONROAD)}


def workbook(folder):
    """As a folder of CSV files, since each of the suite's jobs reads it again."""
    data = NONPOINT.replace(
        locations=NONPOINT["emissions"].select("county").unique().with_columns(location_comment="county")
    )
    testing.run_writer(REGISTRY.get("writers", "bridge")(), data, folder / "book", options=IDENTITY)
    return {"data": NONPOINT, "options": {"attach.workbook": folder / "book"}}


def calculation(folder):
    (folder / "use.csv").write_text("county,scc,activity,activity_unit,year\n36001,2104006000,5,E6FT3,2023\n")
    (folder / "factors.csv").write_text("scc,pollutant,factor,factor_unit\n2104006000,NOX,94,LB/E6FT3\n")
    return {"source": folder / "use.csv", "options": {"calculate.factors": str(folder / "factors.csv")}}


def calculated(folder):
    return {"data": testing.run_reader(REGISTRY.get("readers", "calculate")(), **calculation(folder))}


# The arguments of `conforms` for each plugin, and in `fields` those of its class. Checks need none.
SAMPLES = {
    "readers": {
        "moves": database(),
        "county": county_source,
        "tables": database(options={"tables.names": "all"}),
        "ff10": written("ff10", "out.csv"),
        "rates": rates,
        "cers": written("eis", "out.xml"),
        "bridge": written("bridge", "out.xlsx"),
        "calculate": calculation,
    },
    "transforms": {
        **dict.fromkeys(("periods", "pollutants", "scc", "activity", "successors"), plain),
        "units": with_arguments(options={"units.mass": "LB"}),
        "filter": with_arguments(fields={"pollutant": ("NOX",)}),
        "constants": with_arguments(options={"constants.method": "8"}),
        "totals": with_arguments(options={"totals.by": "state"}),
        "adjust": with_table("adjust.table", "pollutant,subtract,unit", "NOX,2,TON"),
        "crosswalk": with_table("crosswalk.table", "county,to_county,fraction", "36001,36109,0.5", "36001,36003,0.5"),
        "attach": workbook,
        "reductions": calculated,
        **dict.fromkeys(("repair", "upgrade"), county_inputs),
        "prepare": lambda folder: county_inputs(folder) | {"options": {"prepare.year": 2026}},
        "summary": with_arguments(options={"summary.by": "county"}),
    },
    "writers": {
        **dict.fromkeys(("csv", "parquet", "excel"), plain),
        **dict.fromkeys(("summary-text", "summary-excel", "summary-html"), summary),
        "sql": plain,
        "county-database": with_arguments(ending=".sql"),
        "county-workbook": plain,
        "runspecs": with_arguments(ending=""),
        "dump": plain,
        "ff10": with_arguments(ending=".csv"),
        "eis": with_arguments(options=IDENTITY),
        "eis-inputs": lambda folder: {"data": served.sample(folder), "options": IDENTITY},
        "eis-nonpoint": with_arguments(data=NONPOINT, options=IDENTITY, ending=".zip"),
        "bridge": with_arguments(options=IDENTITY, ending=".xlsx"),
    },
    "reporters": dict.fromkeys(("json", "html-report", "excel-report"), plain),
    "references": dict.fromkeys(("codes", "catalog", "catalogue", "species"), plain),
    "templates": {
        **dict.fromkeys(("pipeline", "demo", "demo-years", "project", "project-demo", "workbook", "nonpoint"), plain),
        "county": with_arguments(options={"county.county": "36109", "county.year": 2023}),
        "activity": lambda folder: {"options": {"activity.rates": str(rates(folder)["source"])}},
    },
    "listeners": {"notify": plain},
}
# One plugin of each kind is in the quick tier.
QUICK = {("readers", "moves"), ("transforms", "units"), ("writers", "dump"), ("reporters", "json")}
QUICK |= {("references", "codes"), ("templates", "pipeline"), ("listeners", "notify")}
PLUGINS = [
    pytest.param(kind, name, marks=() if (kind, name) in QUICK else pytest.mark.slow)
    for kind in CONFIGURABLE
    for name in REGISTRY.all(kind)
]
CHECKS = [check for id, check in REGISTRY.all("checks").items() if id not in judging.CHECKS]
CHECK_SAMPLES = {"summary": summary, "calculation": calculated}  # for the shapes of which the kit has no sample


@pytest.mark.parametrize(("kind", "name"), PLUGINS)
def test_a_built_in_plugin_conforms(kind, name, tmp_path, request):
    assert name in SAMPLES[kind], f"Add {name!r} to SAMPLES[{kind!r}]."
    if kind != "templates":  # the blank workbook is tried with its whole lists
        request.getfixturevalue("short_drop_down_lists")
    arguments = dict(SAMPLES[kind][name](tmp_path))
    testing.conforms(REGISTRY.get(kind, name)(**arguments.pop("fields", {})), **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("shape", sorted({check.shape for check in CHECKS}))
def test_the_built_in_checks_conform(shape, tmp_path):
    arguments = CHECK_SAMPLES.get(shape, plain)(tmp_path)
    testing.conforms([check for check in CHECKS if check.shape == shape], **arguments)


@cache
def clean_tables(county):
    return clean.optional(county) | clean.usual(county)


# The county checks are made of a few rules, so one check of each rule is tried, on the tables that it reads.
@pytest.mark.slow
@pytest.mark.parametrize("fact", {fact.rule: fact for fact in reversed(facts())}.values(), ids=lambda fact: fact.rule)
def test_a_county_rule_conforms(fact):
    def database(county):
        needed = ("year", fact.table, *fact.names)
        tables = {name: rows for name, rows in clean_tables(county).items() if name in needed}
        return judging.dataset(tables, f"c{county}y2023_20240601", county=county)

    data = judging.together(database("36001"), database("36109"))
    testing.conforms(judging.CHECKS[fact.checks.split()[0]], data=data)


def test_the_kit_has_a_sample_for_a_check_of_county_inputs():
    testing.conforms(judging.CHECKS["county.negative"])


def test_no_built_in_is_missed_because_it_failed_to_load():
    assert REGISTRY.broken() == []
