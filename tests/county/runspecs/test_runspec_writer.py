"""The folder of RunSpecs: what each selects, and which databases it names."""

import re

import polars as pl
import pytest
from lxml import etree

import moves_etl
from moves_etl.tables.moves.runspec import read_runspec
from moves_etl_county.runspecs.releases import RELEASES
from tests.county import clean
from tests.county.jobs import AGES, UTAH, save, unwrapped_stderr

UTAH_RUNSPEC = "samples/utah-county-input/2028_utah_jul_wd_o3.mrs"


def databases(path):
    root = etree.parse(str(path))
    return tuple(root.find(tag).get("databasename") for tag in ("scaleinputdatabase", "outputdatabase"))


def pollutants(path):
    return {pollutant for pollutant, _ in read_runspec(path).processes}


def save_moves4(county, folder):
    return save({"county": clean.usual(county)["county"], AGES: clean.moves4()[AGES]}, folder)


def run_pipeline(cli, tmp_path, sources, database_write):
    reads = "".join(f"[[read]]\nsource = '{source}'\n" for source in sources)
    writes = f"[[write]]\npath = 'specs'\nplugin = 'runspecs'\npreset = ['ozone']\n[[write]]\n{database_write}\n"
    (tmp_path / "job.toml").write_text(f"version = 1\n{reads}{writes}")
    return cli("run", tmp_path / "job.toml")


def test_each_county_gets_a_whole_county_scale_inventory_with_an_output_database_of_its_own(cli, counties, tmp_path):
    assert cli("convert", *counties, "--to", "runspecs", "-o", tmp_path / "specs").exit_code == 0
    names = ["c36023y2023_20240601_nei.mrs", "c36109y2023_20240601_nei.mrs", "run.bat", "run.sh"]
    assert sorted(path.name for path in (tmp_path / "specs").iterdir()) == names
    path = tmp_path / "specs" / names[0]
    assert databases(path) == ("c36023y2023_20240601", "c36023y2023_20240601_nei_out")
    runspec = read_runspec(path)
    assert (runspec.selected["county"], runspec.years) == ({36023}, [2023])
    assert runspec.times == {"months": [*range(1, 13)], "days": [2, 5], "hours": [*range(1, 25)]}
    assert runspec.selected["road_type"] == {1, 2, 3, 4, 5}
    assert runspec.facts == {
        "scale": "Inv", "domain": "SINGLE", "models": "ONROAD", "version": "MOVES5.0.0", "aggregated_by": "Hour",
        "time_step": "24-Hour Day", "mass_unit": "Grams", "energy_unit": "Joules", "distance_unit": "Miles",
    }  # fmt: skip
    assert path.read_bytes().startswith(b"<runspec ")  # MOVES takes the first node


def test_the_vehicles_are_those_of_moves_own_table(write_runspecs, shared):
    table = pl.read_csv(shared / "moves" / "dimensions" / "fuelengtechassoc.csv")
    expected = {source_type * 100 + fuel for source_type, fuel in table["sourceTypeID", "fuelTypeID"].rows()}
    assert read_runspec(write_runspecs()[0]).selected["vehicle"] == expected


# The counts are of the pairs that RunSpecXML.java of MOVES 5.0.0 held after loading each file. It added and dropped
# none, and checkPrerequisites of PollutantsAndProcesses.java asked for no other.
@pytest.mark.parametrize(
    ("preset", "count", "expected"),
    [
        ("ozone", 50, {1, 2, 3, 79, 87}),
        ("pm", 107, {1, 3, 30, 31, 79, 87, 91, 100, 106, 107, 110, 112, 115, 116, 117, 118, 119}),
        ("ghg", 36, {1, 5, 6, 90, 91, 98}),
        ("ghg,ozone", 74, {1, 2, 3, 5, 6, 79, 87, 90, 91, 98}),
    ],
)
def test_a_preset_selects_its_pollutants_and_their_prerequisites(write_runspecs, preset, count, expected):
    (path,) = write_runspecs(preset=preset)
    assert (len(read_runspec(path).processes), pollutants(path)) == (count, expected)


def test_the_nei_has_every_onroad_process_of_each_pollutant_that_eis_takes(write_runspecs, shared):
    (path,) = write_runspecs()
    assert len(read_runspec(path).processes) == 501  # as MOVES's parser counted them
    selected = pollutants(path)
    assert selected >= {2, 3, 30, 31, 87, 100, 110, 20, 60, 142, 90, 111, 91}
    table = pl.read_csv(shared / "moves" / "dimensions" / "pollutantprocessassoc.csv").filter(isAffectedByOnroad=1)
    shore_power = (91, 93)  # which PollutantProcessLoader.java hides from RunSpecs
    expected = {pair for pair in table["pollutantID", "processID"].rows() if pair[0] in selected}
    assert set(read_runspec(path).processes) == expected - {shore_power}


def test_moves4_has_no_crankcase_co2_equivalent(write_runspecs, tmp_path):
    (path,) = write_runspecs(save_moves4(36109, tmp_path / "old"), preset="ghg")
    runspec = read_runspec(path)
    assert runspec.facts["version"] == "MOVES4.0.1"
    assert {process for pollutant, process in runspec.processes if pollutant == 98} == {1, 2, 90, 91}


def test_a_database_for_moves6_gets_that_version_or_moves6_would_drop_it(write_runspecs, monkeypatch, tmp_path):
    monkeypatch.setattr("moves_etl_county.database.versions.MovesVersion.number", 6)
    (path,) = write_runspecs()
    assert read_runspec(path).facts["version"] == "MOVES6.0.0"
    assert r"C:\Users\Public\EPA\MOVES\MOVES6.0" in (tmp_path / "specs" / "run.bat").read_text()
    assert set(RELEASES) == {4, 5, 6}


def test_the_databases_are_those_that_the_same_job_builds(cli, counties, tmp_path):
    assert run_pipeline(cli, tmp_path, counties, "path = 'cdbs.sql'").exit_code == 0
    built = re.findall(r"(?m)^USE `(\w+)`", (tmp_path / "cdbs.sql").read_text())
    assert len(built) == 2
    assert sorted(databases(path)[0] for path in (tmp_path / "specs").glob("*.mrs")) == sorted(built)


def test_one_database_has_the_name_that_its_own_output_is_given(cli, counties, tmp_path):
    name = "Tompkins$" + "x" * 55
    assert run_pipeline(cli, tmp_path, counties[:1], f"path = 'cdb.sql'\ndatabase = '{name}'").exit_code == 0
    (path,) = (tmp_path / "specs").glob("*.mrs")
    assert databases(path)[0] == name
    assert re.fullmatch(r"tompkins_x+_[0-9a-f]{8}_out", databases(path)[1])
    assert len(databases(path)[1]) == 64


@pytest.mark.slow
@pytest.mark.parametrize(("in_url", "name"), [("for_runspec", "for_runspec"), ("", "c36109y2023_20240601")])
def test_one_database_on_a_server_has_the_name_that_it_is_built_under(cli, counties, mariadb, tmp_path, in_url, name):
    url = f"mysql://root@127.0.0.1:{mariadb.port}/{in_url}"
    assert run_pipeline(cli, tmp_path, counties[:1], f"path = '{url}'\nplugin = 'county-database'").exit_code == 0
    mariadb.sql(None, f"DROP DATABASE {name}")  # which fails unless it was built
    assert [databases(path)[0] for path in (tmp_path / "specs").glob("*.mrs")] == [name]


def test_a_stored_database_of_one_season_keeps_its_name_and_runs_its_months(write_runspecs, shared):
    (path,) = write_runspecs(shared / UTAH, preset="ozone")
    assert databases(path)[0] == "2028_utah_jul_m4_cdm33_o3"
    assert read_runspec(path).times["months"] == [5, 6, 7, 8]
    with pytest.raises(moves_etl.InputError, match=r"zonemonthhour has no rows for January.*nei runs the whole year"):
        write_runspecs(shared / UTAH, folder="annual")


def test_a_database_of_weekdays_runs_weekdays(write_runspecs, tmp_path):
    tables = clean.usual()
    tables["avgspeeddistribution"] = tables["avgspeeddistribution"].filter(pl.col("hourDayID") % 10 == 5)
    (path,) = write_runspecs(save(tables, tmp_path / "weekdays"), preset="pm")
    assert read_runspec(path).times["days"] == [5]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"preset": "smog"}, "ozone"),
        ({"preset": "pm", "template": "mine.mrs"}, "Keep one"),
        ({"template": "absent.mrs"}, "no such file"),
        ({"folder": "one.mrs"}, "written to a folder"),
        ({"settings": {"county-database.database": 'a" & b'}}, "MOVES does not take"),
    ],
)
def test_a_bad_option_writes_nothing(write_runspecs, tmp_path, choices, message):
    with pytest.raises(moves_etl.InputError, match=message):
        write_runspecs(**choices)
    assert not list(tmp_path.iterdir())


def test_databases_that_one_script_cannot_run_are_refused(write_runspecs, counties, tmp_path):
    old = save_moves4(36023, tmp_path / "old")
    with pytest.raises(moves_etl.InputError, match="for MOVES4 and MOVES5"):
        write_runspecs([counties[0], old])
    with pytest.raises(moves_etl.InputError, match="would both run into c36023y2023_20240601_nei_out"):
        write_runspecs([counties[1], old])
    with pytest.raises(moves_etl.InputError, match="onroad databases, and there is none"):
        write_runspecs(save(clean.nonroad(), tmp_path / "nonroad"))


def test_a_folder_whose_runs_have_begun_is_not_written_over(write_runspecs):
    (path,) = write_runspecs()
    assert write_runspecs() == [path]
    path.with_suffix(".log").write_text("***Starting MOVES run***")
    with pytest.raises(moves_etl.InputError, match="holds other files"):
        write_runspecs()


def test_a_template_changes_only_in_its_version_county_year_and_databases(cli, counties, shared, tmp_path):
    text = (shared / UTAH_RUNSPEC).read_text().replace("CDATA[]", "CDATA[Doña <Ana> & co]")
    template = tmp_path / "My July.mrs"
    template.write_bytes(f"<!-- mine -->\n{text}".encode("cp1252"))
    options = ("--to", "runspecs", "-o", tmp_path / "specs", "--set", f"runspecs.template={template}")
    result = cli("convert", counties[0], *options)
    assert "leaves out 11 of the 12 months" in unwrapped_stderr(result)
    for old, new in {
        "MOVES4.0.1": "MOVES5.0.0",
        'key="49049" description="Utah County, UT (49049)"': 'key="36109" description="Tompkins County (36109)"',
        'key="2028"': 'key="2023"',
        "2024_march_mag_conformity": "c36109y2023_20240601_my_july_out",
        "2028_utah_jul_m4_cdm33_o3": "c36109y2023_20240601",
    }.items():
        text = text.replace(old, new)
    assert (tmp_path / "specs" / "c36109y2023_20240601_my_july.mrs").read_text("utf-8").split() == text.split()


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ('"SINGLE"', '"PROJECT"', "not at County scale"),
        ('"Inv"', '"Rates"', "calculates Rates"),
        ('"ONROAD"', '"NONROAD"', "is for Nonroad"),
        ('<month id="7"/>', "", "selects no month"),
        ('<poll[^>]*key="79"[^>]*processkey="2"[^>]*>', "", "prerequisites.*Non-Methane Hydrocarbons from Start"),
        ('<month id="7"/>', '<month id="1"/>', "zonemonthhour has no rows for January, which mine.mrs selects"),
    ],
)
def test_a_template_that_cannot_run_is_refused(write_runspecs, shared, tmp_path, pattern, replacement, message):
    (tmp_path / "mine.mrs").write_text(re.sub(pattern, replacement, (shared / UTAH_RUNSPEC).read_text()))
    with pytest.raises(moves_etl.InputError, match=message):
        write_runspecs(shared / UTAH, template=tmp_path / "mine.mrs")
    assert not (tmp_path / "specs").exists()
