"""A plugin's slip fails closed in a job, and the conformance suite catches it."""

import csv
import runpy

import attrs
import pytest
from pytest import approx

import moves_etl
from moves_etl import testing
from tests.support import DAYS, IDENTITY, csv_folder, days, emission, miles, run, totals, write_csv

HEAD = "import attrs\nimport polars as pl\nfrom moves_etl import *\n"
CHECK = """
@check("mine", "Mine", {})
def PLUGIN(data, context):
    return data["emissions"]
@hookimpl
def register_checks():
    return [PLUGIN]
"""
PROFILE = """
PLUGIN = Profile(name="agency", {})
@hookimpl
def register_profiles():
    return [PLUGIN]
"""
TRANSFORM = """
class Step(Transform):
    name = "step"
    takes = ("{takes}",)
    def needs(self):
        return {needs}
    def apply(self, data, context):
        before = data["emissions"]
        after = {after}
        {declare}
        return data.replace(emissions=after)
PLUGIN = Step()
@hookimpl
def register_transforms():
    return [Step]
"""
WRITER = """
class Idle(Writer):
    name = "idle"
    endings = (".idle",)
    def write(self, batches, output, context):
        {}
PLUGIN = Idle()
@hookimpl
def register_writers():
    return [Idle]
"""


def transform(after="before", takes="inventory", needs=(), declare='context.change(before, after, "my reason")'):
    return TRANSFORM.format(after=after, takes=takes, needs=repr(needs), declare=declare)


SLIPS = {
    "unknown profile": (CHECK.format('profiles=["onraod"]'), 2, "Did you mean 'onroad'?"),
    "profiles as text": (CHECK.format('profiles="onroad"'), 2, "Did you mean profiles=['onroad']?"),
    "unknown shape": (CHECK.format('shape="moves_output"'), 2, "Did you mean 'moves-output'?"),
    "profile of another shape": (CHECK.format('shape="totals", profiles=["onroad"]'), 2, "Give both one shape"),
    "extends nothing": (PROFILE.format('extends="onraod"'), 2, "Did you mean 'onroad'?"),
    "extends itself": (PROFILE.format('extends="agency"'), 2, "extends itself"),
    "level of no check": (PROFILE.format('levels={"8322": "off"}'), 2, "Did you mean '832'?"),
    "needs no column": (transform(needs=["roadtype"]), 2, "Did you mean 'road_type'?"),
    "needs as text": (transform(needs="road_type"), 2, "Did you mean ['road_type']?"),
    "undeclared at the source": (
        transform('before.with_columns(pl.col("quantity") / 2)', "moves-output", declare=""), 1, "'step' left",
    ),
    "county vanishes": (transform('before.filter(pl.col("county") != "36109")'), 1, "emissions of county 36109"),
    "pollutant vanishes": (transform('before.filter(pl.col("pollutant") != "CO")'), 1, "lost pollutant CO"),
    "cell repeats": (transform("pl.concat([before, before.head(1)])"), 1, "step.repeated"),
    "total turns null": (transform('before.with_columns(pl.when(pollutant="CO").then("emissions"))'), 1, "step.null"),
    "total turns NaN": (transform('before.with_columns(pl.col("emissions") * float("nan"))'), 1, "step.null"),
    "no file": (WRITER.format("pass"), 2, "wrote no file"),
    "empty file": (WRITER.format("output.path.touch()"), 2, "or an empty one"),
    "empty folder": (WRITER.format("output.path.mkdir()"), 2, "or an empty one"),
}  # fmt: skip


@pytest.fixture
def source(tmp_path):
    """Two counties, each with 30 + 70 tons of NOx on two roads, in two model years, and 5 tons of CO."""
    rows = [
        emission(tons / 2, countyID=county, pollutantID=pollutant, roadTypeID=road, modelYearID=year)
        for county in (36109, 36023)
        for pollutant, road, tons in ((3, 4, 30), (3, 5, 70), (2, 4, 2), (2, 5, 3))
        for year in (2010, 2020)
    ]
    return csv_folder(
        tmp_path / "db", rows, [miles(1e7, countyID=c, roadTypeID=r) for c in (36109, 36023) for r in (4, 5)]
    )


@pytest.fixture
def plugin(tmp_path):
    def saved(code):
        (tmp_path / "slip.py").write_text(HEAD + code)
        return tmp_path / "slip.py"

    return saved


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_stops_the_job_and_names_the_plugin(cli, source, plugin, tmp_path, slip):
    code, exit_code, words = SLIPS[slip]
    output = tmp_path / ("out.idle" if "Writer" in code else "out.csv")
    more = ["--transform", "step"] * ("Transform" in code)
    result = cli("convert", source, "-o", output, "--plugin", plugin(code), *more)
    assert (result.exit_code, output.exists()) == (exit_code, False)
    assert words in result.stderr
    assert any(name in result.stderr for name in ("'slip'", "'step'", "'idle'"))


@pytest.mark.parametrize("slip", SLIPS)
def test_the_conformance_suite_catches_the_slip(plugin, slip):
    code, _, words = SLIPS[slip]
    with pytest.raises(AssertionError) as caught:
        testing.conforms(runpy.run_path(plugin(code))["PLUGIN"])
    assert words in str(caught.value)


def test_a_check_conforms_with_a_profile_of_its_own_file(plugin):
    code = PROFILE.format('extends="onroad"').replace("PLUGIN", "AGENCY") + CHECK.format('profiles=["agency"]')
    assert testing.conforms(runpy.run_path(plugin(code))["PLUGIN"]) is None


def test_a_finding_in_a_declared_change_can_be_waived(source, plugin):
    choices = {"plugins": plugin(SLIPS["county vanishes"][0]), "transforms": ["step"]}
    data = moves_etl.read(source, options={"check.waive": "step.vanished@36109"}, **choices)
    assert totals(data, "county") == {"36023": 105}


def test_a_rename_or_a_split_inside_a_change_is_no_slip(source, plugin):
    halves = 'pl.concat([before.with_columns(pl.col("emissions") / 2, county=pl.lit("36001"))] * 2)'
    assert totals(moves_etl.read(source, plugins=plugin(transform(halves)), transforms=["step"]), "county") == {
        "36001": 210
    }


@pytest.mark.parametrize(("profile", "exit_code"), [("", 1), ('extends="onroad", levels={"470": "off"}', 0)])
def test_a_profile_is_enforced_beside_the_writers_unless_it_extends_one_of_eis(
    cli, plugin, tmp_path, profile, exit_code
):
    row = {"county": 36109, "scc": 2201210080, "year": 2022, "period": "A", "emissions": 5, "unit": "TON"}
    table = write_csv(tmp_path / "in.csv", [row | {"pollutant": "NOX"}, row | {"pollutant": "SOOT"}])
    words = "--plugin", plugin(PROFILE.format(profile)), "--profile", "agency"
    result = cli("convert", table, "-o", tmp_path / "out.zip", *IDENTITY, *words)
    assert (result.exit_code, "SOOT" in result.stderr) == (exit_code, bool(exit_code)), result.output


CREDIT = 'before.with_columns(pl.col("emissions") - pl.when(pollutant="NOX", county="36109").then(10.0).otherwise(0.0))'
MOVE = 'before.with_columns(county=pl.lit("36001"))'
BLIND = 'assert {"road_type", "model_year"}.isdisjoint(before.columns); context.change(before, after, "credit")'


@pytest.mark.parametrize("order", [["step", "filter"], ["filter", "step"]])
@pytest.mark.parametrize("by", [(), ("county",), ("county", "road_type"), ("model_year",)])
def test_a_credit_is_taken_once_whatever_other_steps_keep(source, plugin, order, by):
    options = {"filter.road_type": "4,5", "totals.by": by}
    data = moves_etl.read(source, plugins=plugin(transform(CREDIT, declare=BLIND)), transforms=order, options=options)
    assert totals(data, "pollutant") == approx({"NOX": 190, "CO": 10})
    if "road_type" in by:
        assert totals(data, "county", "pollutant", "road_type")["36109", "NOX", 4] == approx(27)


def test_mass_that_a_plugin_moves_keeps_its_own_detail(tmp_path, plugin):
    rows = [emission(3.0, countyID=36001, roadTypeID=4), emission(0.0, countyID=36001, roadTypeID=5)]
    source = csv_folder(tmp_path / "db", [*rows, emission(0.0, roadTypeID=4), emission(7.0, roadTypeID=5)])
    choices = {"plugins": plugin(transform(MOVE)), "transforms": ["step"], "options": {"totals.by": "county,road_type"}}
    assert totals(moves_etl.read(source, **choices), "county", "road_type") == approx(
        {("36001", 4): 3, ("36001", 5): 7}
    )


def test_a_plugin_on_moves_output_sees_no_detail_of_another_step(source, plugin):
    after = 'before.with_columns(pl.col("quantity") - 1.0)'
    choices = {"plugins": plugin(transform(after, "moves-output")), "transforms": ["step"]}
    for by in ("county", "model_year"):
        data = moves_etl.read(source, options={"totals.by": by}, **choices)
        assert totals(data, "pollutant") == approx({"NOX": 196, "CO": 6})


@pytest.mark.parametrize("by", [(), ("county",), ("road_type", "model_year")])
def test_a_cap_is_not_escaped_under_by(source, plugin, by):
    cap = CHECK.format("").replace('data["emissions"]', 'data["emissions"].filter(pl.col("emissions") > 90)')
    with pytest.raises(moves_etl.BlockedError) as caught:
        moves_etl.read(source, plugins=plugin(cap), options={"totals.by": by})
    assert caught.value.report.check("mine").count == 2


def test_the_ledger_starts_at_the_source(tmp_path, plugin, cli):
    source = csv_folder(tmp_path / "db", days(2000.0), runs=[run(period="Day", mass="lb")])
    halved = plugin(transform('before.with_columns(pl.col("quantity") / 2)', "moves-output"))
    data = moves_etl.read(source, plugins=halved, transforms=["step"], options={"periods.periods": "jul"})
    july, first = data.meta["report"].ledger
    assert (july.period, july.read, july.written) == ("JUL", approx(DAYS[7] / 2), approx(DAYS[7] / 2))
    assert (first.pollutant, first.period, first.read, first.written) == ("NOX", "SOURCE", approx(24), 0)
    assert [entry.amount for entry in (*first.changes, *first.dropped)] == approx([-12, -1, 11])
    shown = cli("convert", source, "-o", tmp_path / "out.csv", "--plugin", halved, "--transform", "step").stdout
    assert "In the source" in shown
    assert "By step: my reason" in shown


def test_the_terminal_shows_what_a_filter_dropped_whole(cli, source, tmp_path):
    shown = cli("convert", source, "-o", tmp_path / "out.csv", "--set", "filter.pollutant=NOX").stdout
    assert ["CO", "Annual", "short", "tons", "10", "0", "10", "0"] in [line.split() for line in shown.splitlines()]
    assert {row["pollutant"] for row in csv.DictReader((tmp_path / "out.csv").open())} == {"NOX"}


def test_mass_added_to_a_cell_stays_on_its_own_road(tmp_path):
    class Derive(moves_etl.RecordTransform):
        name, reason = "derive", "derived"

        def each(self, record):
            yield record
            if record.pollutant == "NOX":
                yield attrs.evolve(record, pollutant="CO", emissions=record.emissions / 10)

    rows = [emission(100.0, roadTypeID=4), emission(20.0, roadTypeID=5), emission(1.0, roadTypeID=5, pollutantID=2)]
    source = csv_folder(tmp_path / "db", rows, runs=[run(mass="ton")])
    data = moves_etl.read(source, transforms=[Derive], options={"filter.road_type": 5})
    assert totals(data, "pollutant") == approx({"NOX": 20, "CO": 3})


@pytest.mark.parametrize(
    "declared", [("county", "pollutant", "period", "unit", "emissions"), ("pollutant", "period", "unit", "emissions")]
)
def test_a_lost_county_is_found_whatever_columns_are_declared(declared):
    class Lose(moves_etl.Transform):
        name = "lose"

        def apply(self, data, context):
            after = data["emissions"].filter(county="36109")
            context.change(data["emissions"].select(declared), after.select(declared), "joined")
            return data.replace(emissions=after)

    with pytest.raises(moves_etl.BlockedError, match=r"step\.vanished.*36023"):
        moves_etl.read(testing.inventory({}, {"county": "36023"}), transforms=[Lose])
