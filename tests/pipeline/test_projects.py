"""Sources of several kinds meet as one inventory, and a write may be a summary of it."""

import json
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import moves_etl
from moves_etl_movesdb import reader
from tests import support
from tests.synthetic import Run

ONROAD = Run(step="Day", counties=(36109, 36023))
MOWERS, GAS, COATINGS, CARS = "2265004010", "2104006000", "2401001000", "2201210080"
ONROAD_NOX = {county: tons for (county, pollutant), tons in ONROAD.tons().items() if pollutant == "NOX"}
MOWER_NOX, GAS_NOX = 0.01 * 365, 2000 * 90 / 2000
READS = """version = 1
[[read]]
source = "onroad"
{onroad}
[[read]]
source = "nonroad"
[[read]]
source = "fuel.csv"
factors = "factors.csv"
year = 2022
[[read]]
source = "coatings.csv"
{coatings}
"""
SUBMISSION = '[[write]]\npath = "nei.zip"\nuser_id = "demo"\nprogram_system_code = "NYDEC"\n'
TABLE = '[[write]]\npath = "all.csv"\n'
SECTORS = '[[write]]\npath = "sectors.csv"\nsummary = { by = ["category"], measures = ["NOX"] }\n'


@pytest.fixture(autouse=True)
def _sources(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ONROAD.folder(Path("onroad"))
    mowers = support.days(0.01, **support.NONROAD) + support.days(0.5, **support.NONROAD | {"SCC": "2265008005"})
    support.csv_folder(Path("nonroad"), mowers, runs=[support.run(period="Day", models="nonroad")])
    Path("fuel.csv").write_text(f"county,scc,activity,activity_unit,material\n36109,{GAS},2000,E6FT3,Natural Gas\n")
    Path("factors.csv").write_text(f"scc,pollutant,factor,factor_unit\n{GAS},NOX,90,LB/E6FT3\n")
    save_inventory("coatings.csv", (COATINGS, "VOC", 55))


def save_inventory(name, *records, year=2022):
    rows = [
        {
            "county": "36109",
            "scc": scc,
            "year": year,
            "period": "A",
            "pollutant": code,
            "emissions": tons,
            "unit": "TON",
            "method": "8",
        }
        for scc, code, tons in records
    ]
    support.write_csv(name, [{key: value for key, value in row.items() if value is not None} for row in rows])


def save_pipeline(*more, onroad="", coatings=""):
    Path("p.toml").write_text(READS.format(onroad=onroad, coatings=coatings) + "".join(more))
    return "p.toml"


def sum_submitted(path, pollutant):
    return sum(tons for key, tons in support.submitted(path).items() if key[3] == pollutant)


def read_summary(path, key):
    return dict(pl.read_csv(path, schema_overrides={key: pl.String}).filter(measure="NOX")[key, "value"].rows())


def test_four_kinds_of_source_give_three_submissions_and_a_table(shared):
    moves_etl.run(save_pipeline(SUBMISSION, SECTORS))
    nox = {"onroad": sum(ONROAD_NOX.values()), "nonroad": MOWER_NOX, "nonpoint": GAS_NOX}
    for category, tons in nox.items():
        support.assert_valid(f"nei-{category}.zip", shared)
        assert sum_submitted(f"nei-{category}.zip", "NOX") == approx(tons)
    assert sum_submitted("nei-nonpoint.zip", "VOC") == 55
    assert read_summary("sectors.csv", "category") == approx(nox | {"nonroad": 0.51 * 365})  # with airport equipment


def test_each_file_is_what_its_sources_give_by_themselves(cli):
    by_road = '[[write]]\npath = "roads.csv"\nsummary = { by = ["road_type", "model_year"], measures = ["NOX"] }\n'
    moves_etl.run(save_pipeline(SUBMISSION, by_road))
    Path("alone").mkdir()
    assert cli("convert", "onroad", "-o", "alone/nei-onroad.zip", *support.IDENTITY).exit_code == 0
    assert Path("nei-onroad.zip").read_bytes() == Path("alone/nei-onroad.zip").read_bytes()


def test_the_command_line_and_the_library_join_the_same_sources(cli):
    sources, flags = ("onroad", "fuel.csv", "nonroad", "coatings.csv"), ("--factors", "factors.csv", "--year", "2022")
    assert cli("validate", *sources, *flags, *support.IDENTITY).exit_code == 0
    assert cli("convert", *sources, *flags, "-o", "nei.zip", *support.IDENTITY).exit_code == 0
    assert sum_submitted("nei-nonpoint.zip", "NOX") == approx(GAS_NOX)
    data = support.inventory(list(sources), calculate__factors="factors.csv", calculate__year=2022)
    assert support.totals(data, "pollutant")["NOX"] == approx(sum(ONROAD_NOX.values()) + 0.51 * 365 + GAS_NOX)
    contents = json.loads(cli("inspect", *sources, *flags, "--json").stdout)
    assert (len(contents["runs"]), contents["records"]) == (2, 1)


def test_a_submission_among_the_sources_lends_its_header_to_its_own_category_alone(cli):
    flags = (*support.IDENTITY, "--submission-type", "Production")
    assert cli("convert", "coatings.csv", "-o", "sent.zip", *flags).exit_code == 0
    result = cli("convert", "onroad", "nonroad", "sent.zip", "-o", "nei.zip", *support.IDENTITY)
    assert result.exit_code == 0, result.output
    for category in ("onroad", "nonroad"):
        properties = {
            name.text: value.text for name, value in support.submission(f"nei-{category}.zip").iter("{*}Property")
        }
        assert (properties["SubmissionType"], properties["DataCategory"].lower()) == ("QA", category)
    assert sum_submitted("nei-nonroad.zip", "NOX") == approx(MOWER_NOX)


def test_a_reads_own_transform_leaves_the_other_sources_alone():
    Path("half.csv").write_text("pollutant,factor\nNOX,0.5\n")
    halve = '[[read.transform]]\nplugin = "adjust"\ntable = "half.csv"'
    moves_etl.run(save_pipeline(TABLE, SECTORS, onroad=halve))
    expected = {"onroad": sum(ONROAD_NOX.values()) / 2, "nonroad": 0.51 * 365, "nonpoint": GAS_NOX}
    assert read_summary("sectors.csv", "category") == approx(expected)
    assert pl.read_csv("all.csv").filter(pollutant="NOX")["emissions"].sum() == approx(sum(expected.values()))


def test_a_read_may_have_its_own_month_map():
    summer = [row for row in support.days(0.01, **support.NONROAD) if row["monthID"] == 7]
    support.csv_folder(Path("july"), summer, runs=[support.run(period="Day", models="nonroad")])
    Path("map.csv").write_text("month,modeled_month\n" + "".join(f"{month},7\n" for month in range(1, 13)))
    reads = 'version = 1\n[[read]]\nsource = "onroad"\n[[read]]\nsource = "july"\n'
    own_map = '[[read.transform]]\nplugin = "periods"\nmonth_map = "map.csv"\n'
    Path("p.toml").write_text(reads + own_map + '[[transform]]\nplugin = "periods"\nperiods = ["jan"]\n' + TABLE)
    moves_etl.run("p.toml")
    mowers = pl.read_csv("all.csv").filter(scc=int(MOWERS))
    assert mowers["period", "emissions"].rows() == [("JAN", approx(0.01 * 31))]


@pytest.mark.parametrize("step", ["", '[[transform]]\nplugin = "crosswalk"\ntable = "move.csv"\n'])
@pytest.mark.parametrize("write", [SUBMISSION, TABLE, SECTORS])
@pytest.mark.parametrize("records", [[(CARS, "NOX", 9)], [(COATINGS, "VOC", 55)] * 2], ids=["overlap", "copy"])
def test_what_two_sources_both_hold_or_one_holds_twice_blocks(cli, step, write, records):
    save_inventory("coatings.csv", *records)
    Path("move.csv").write_text("county,to_county\n36109,36001\n")
    result = cli("run", save_pipeline(step, write))
    assert result.exit_code == 1, result.output
    assert ("inventory.overlap" if len(records) == 1 else ".repeated") in result.output


def test_nothing_is_written_where_only_the_summary_is_blocked(cli):
    Path("areas.csv").write_text("county,area\n36109,North\n36001,North\n")
    by_area = '[[write]]\npath = "areas_out.csv"\nsummary = { areas = "areas.csv", measures = ["NOX"] }\n'
    result = cli("run", save_pipeline(SUBMISSION, by_area))
    assert (result.exit_code, "summary.area-counties" in result.output) == (1, True)
    assert not [*Path().glob("nei*"), *Path().glob("areas_out*")]


def test_each_source_is_read_once_for_several_summaries(monkeypatch):
    labels, read_output = [], reader.read_output
    monkeypatch.setattr(
        reader, "read_output", lambda source, *rest: labels.append(source.label) or read_output(source, *rest)
    )
    counties = '[[write]]\npath = "counties.csv"\nsummary = { by = ["county"], measures = ["NOX"], unit = "lb" }\n'
    moves_etl.run(save_pipeline(SECTORS, counties))
    assert labels == ["onroad", "nonroad"]
    assert read_summary("counties.csv", "county")["36023"] == approx(ONROAD_NOX["36023"] * 2000)


def test_a_table_of_a_period_that_one_source_lacks_stops_and_a_submission_does_not(cli):
    periods = '[[transform]]\nplugin = "periods"\nperiods = ["annual", "ozone-day"]\n'
    assert cli("run", save_pipeline(periods, SUBMISSION)).exit_code == 0
    for more in (SECTORS, '[[transform]]\nplugin = "totals"\nby = ["county"]\n' + TABLE):
        result = cli("run", save_pipeline(periods, more))
        assert (result.exit_code, "no emissions of the period O3D" in result.output) == (2, True)
    annual = SECTORS.replace("summary = {", 'summary = { periods = ["annual"],')
    assert cli("run", save_pipeline(periods, SUBMISSION, annual)).exit_code == 0
    assert read_summary("sectors.csv", "category")["nonpoint"] == approx(GAS_NOX)


def test_a_source_of_another_year_is_never_relabeled_and_one_with_none_takes_the_jobs(cli):
    save_inventory("coatings.csv", (COATINGS, "VOC", 55), year=2020)
    result = cli("run", save_pipeline(SUBMISSION))
    assert (result.exit_code, "2020 and 2022" in result.output) == (2, True)
    save_inventory("coatings.csv", (COATINGS, "VOC", 55), year=None)
    assert "coatings.csv states no year" in cli("run", save_pipeline(TABLE)).output
    assert pl.read_csv("all.csv")["year"].unique().to_list() == [2022]


def test_a_published_project_is_made_again_when_a_reads_own_table_changes():
    Path("half.csv").write_text("pollutant,factor\nNOX,0.5\n")
    halve = '[[read.transform]]\nplugin = "adjust"\ntable = "half.csv"'
    path = save_pipeline(SUBMISSION, SECTORS, '[publish]\ndirectory = "exports"\n', onroad=halve)
    assert [moves_etl.run(path).status for _ in range(2)] == ["passed", "unchanged"]
    Path("half.csv").write_text("pollutant,factor\nNOX,0.55\n")
    report = moves_etl.run(path)
    assert read_summary(Path(report.export, "sectors.csv"), "category")["onroad"] == approx(
        0.55 * sum(ONROAD_NOX.values())
    )
    assert moves_etl.run(path, dry_run=True).status == "passed"


@pytest.mark.parametrize(
    ("more", "onroad", "words"),
    [
        (TABLE + 'summary = "category"\n', "", "summary = { by"),
        (TABLE + SECTORS.replace("by =", "bye ="), "", "The summary of sectors.csv: summary has no option 'bye'"),
        (TABLE, 'transforms = ["adjust"]', "[[read.transform]]"),
        (TABLE, '[[read.transform]]\ntable = "x.csv"', "under [[read]] number 1"),
        (TABLE, '[[read.transform]]\nplugin = "totals"\nby = "county"', "makes a table"),
    ],
)
def test_a_wrong_step_is_named(cli, more, onroad, words):
    result = cli("run", save_pipeline(more, onroad=onroad))
    assert (result.exit_code, words in result.output) == (2, True), result.output


def test_a_shift_among_roads_is_mix_in_a_job_of_several_kinds():
    def save_roads(folder, miles_by_road):
        rates = {4: 1e-6, 5: 3e-6}
        emissions = [support.emission(miles * rates[road], roadTypeID=road) for road, miles in miles_by_road.items()]
        activity = [support.miles(miles, roadTypeID=road) for road, miles in miles_by_road.items()]
        return [support.csv_folder(Path(folder), emissions, activity), "coatings.csv"]

    old, new = save_roads("old", {4: 2e6, 5: 1e6}), save_roads("new", {4: 1e6, 5: 2e6})
    causes = moves_etl.compare(old, new, why=True, waive="moves.processes").causes.filter(pollutant="NOX")
    assert causes["activity", "mix", "rate"].row(0) == approx((0, 2, 0), abs=1e-9)


@pytest.mark.parametrize("first", ["onroad", "cars.csv"])
def test_an_amount_is_subtracted_once_though_a_source_states_no_year(first):
    save_inventory("cars.csv", (CARS, "NOX", 100))
    save_inventory("boilers.csv", (GAS, "NOX", 50), year=None)
    Path("credit.csv").write_text("pollutant,subtract,unit\nNOX,10,TON\n")
    table = moves_etl.summary([first, "boilers.csv"], measures="NOX", options={"adjust.table": "credit.csv"})
    assert table.filter(measure="NOX credit")["value"].to_list() == approx([-10])


def test_a_summarys_periods_come_before_those_of_a_read():
    own = '[[read.transform]]\nplugin = "periods"\nperiods = ["annual"]\n'
    summary = SECTORS.replace("summary = {", 'summary = { periods = ["jan"],')
    Path("p.toml").write_text(f'version = 1\n[[read]]\nsource = "nonroad"\n{own}{TABLE}{summary}')
    moves_etl.run("p.toml")
    assert read_summary("sectors.csv", "period") == approx({"JAN": 0.51 * 31})
    assert set(pl.read_csv("all.csv")["period"]) == {"A"}


@pytest.mark.slow
def test_a_project_that_is_sent_again_has_nothing_stale_but_a_category_that_has_gone():
    Path("sent").mkdir()
    moves_etl.run(save_pipeline(SUBMISSION.replace("nei.zip", "sent/nei.zip")))
    again = SUBMISSION + 'submitted = ["sent"]\n'
    report = moves_etl.run(save_pipeline(again, "delete_stale = true\n"))
    assert [report.check(f"eis.{id}").count for id in ("erased", "left-behind", "deleted")] == [0, 0, 0]

    pipeline = Path(save_pipeline(again))
    pipeline.write_text(pipeline.read_text().replace('[[read]]\nsource = "nonroad"\n', ""))
    (finding,) = moves_etl.run(pipeline).check("eis.left-behind").findings
    assert (finding.scc, finding.message.endswith("EIS keeps: 3.65 tons of NOX.")) == (MOWERS, True)
    assert "has no Nonroad data" in finding.remedy and "delete_stale" not in finding.remedy
