"""The checks against the last export give one verdict, whatever a pipeline makes of its inventory."""

import json
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

import moves_etl
from tests import support

READ = '[[read]]\nsource = "in.csv"\n'
TABLE = '[[write]]\npath = "out.csv"\n'
SUMMARY = '[[transform]]\nplugin = "summary"\n'
SUBMISSION = '[[write]]\npath = "out.zip"\nuser_id = "demo"\nprogram_system_code = "NYDEC"\n'
KINDS = {
    "submission": SUBMISSION,
    "inventory": TABLE,
    "totals": '[[transform]]\nplugin = "totals"\nby = ["state"]\n' + TABLE,
    "summary": SUMMARY + 'by = ["year"]\n[[write]]\npath = "out.html"\n',
}
CELL = {"county": "36109", "scc": "2104006000", "year": 2023, "period": "A", "pollutant": "NOX", "unit": "TON"}
SMALL, LARGE = {"emissions": 10}, {"county": "36023", "emissions": 990}
CO = {"pollutant": "CO"}


@dataclass
class Nights:
    folder: Path
    steps: str = READ + TABLE

    def save(self, rows, name="in.csv"):
        support.write_csv(self.folder / name, [CELL | row for row in rows])

    @property
    def pipeline(self):
        path = self.folder / "p.toml"
        path.write_text(f'version = 1\n{self.steps}[publish]\ndirectory = "exports"\nkeep = 1\n')
        return path

    @property
    def exports(self):
        return self.folder / "exports"

    def run(self, cli, *flags):
        """The IDs of the checks that block, each with its first message."""
        result = cli("run", self.pipeline, "--report", self.folder / "r.json", *flags)
        report = json.loads((self.folder / "r.json").read_text())
        blocking = {check["id"]: check["findings"][0]["message"] for check in report["checks"] if check["blocks"]}
        assert result.exit_code == bool(blocking), result.output
        return blocking


@pytest.fixture
def nights(tmp_path):
    nights = Nights(tmp_path)
    nights.save([SMALL, LARGE])
    return nights


@pytest.fixture(scope="module")
def first_exports(tmp_path_factory):
    """Gives the folder of exports after the first night of one of the KINDS. Each is made once."""

    @cache
    def export(kind):
        nights = Nights(tmp_path_factory.mktemp(kind), READ + KINDS[kind])
        nights.save([SMALL, LARGE])
        moves_etl.run(nights.pipeline)
        return nights.exports

    return export


@pytest.fixture
def later_nights(nights, first_exports, kind):
    nights.steps = READ + KINDS[kind]
    shutil.copytree(first_exports(kind), nights.exports)
    return nights


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_night_with_the_same_source_is_unchanged(later_nights):
    assert moves_etl.run(later_nights.pipeline).status == "unchanged"


@pytest.mark.slow
@pytest.mark.usefixtures("later_nights")
@pytest.mark.parametrize("kind", KINDS)
def test_a_county_that_jumps_blocks_every_kind_of_output_until_it_is_accepted(nights, cli):
    nights.save([{"emissions": 20}, LARGE])
    blocked = {"change.percent": "NOX (Annual) in county 36109 went from 10 to 20 TON (+100.0%)."}
    assert [nights.run(cli, "--dry-run"), nights.run(cli), nights.run(cli)] == [blocked] * 3
    assert cli("exports", "promote", nights.pipeline, "3").exit_code == 2
    assert nights.run(cli, "--waive", "change.percent@36109") == {}
    assert nights.run(cli) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_lost_pollutant_blocks_every_kind_of_output_and_one_waiver_is_enough(nights, cli, kind):
    nights.steps = READ + KINDS[kind]
    nights.save([SMALL, LARGE, SMALL | CO, LARGE | CO])
    nights.run(cli)
    nights.save([SMALL, LARGE])
    assert list(nights.run(cli)) == ["change.pollutant"]
    assert nights.run(cli, "--waive", "change.pollutant") == {}


@pytest.mark.slow
@pytest.mark.usefixtures("later_nights")
@pytest.mark.parametrize("kind", KINDS)
def test_the_guards_can_be_turned_off_in_the_file(nights, cli):
    nights.steps += "[options.change]\nblock = false\n"
    nights.save([SMALL, LARGE | {"emissions": 5000}])
    assert nights.run(cli) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["totals", "summary"])
def test_each_of_several_years_is_held_to_itself(nights, cli, kind):
    nights.steps, later = READ + KINDS[kind], {"year": 2030}
    nights.save([{"emissions": 100}])
    nights.run(cli)
    nights.save([{"emissions": 100}, later | SMALL])
    assert nights.run(cli) == {}
    nights.save([{"emissions": 100}, later | {"emissions": 5}])
    assert nights.run(cli) == {"change.percent": "NOX (Annual 2030) in county 36109 went from 10 to 5 TON (-50.0%)."}
    nights.save([{"emissions": 100}])
    assert nights.run(cli) == {"change.year": "The last export was of 2023, 2030, and this one is of 2023."}


@pytest.mark.slow
def test_each_scenario_is_held_to_itself(nights, cli):
    def reads(*names):
        return "".join(f'[[read]]\nsource = "{name}.csv"\nscenario = "{name}"\n' for name in names) + SUMMARY + TABLE

    for name, tons in (("base", 100), ("build", 10), ("more", 1)):
        nights.save([{"emissions": tons}], f"{name}.csv")
    for names in (("base", "build"), ("more", "build", "base")):
        nights.steps = reads(*names)
        assert nights.run(cli) == {}
    nights.steps = reads("base", "more")
    assert nights.run(cli) == {"change.scenario": "The last export had the scenario build, and this one has not."}
    nights.steps = reads("more", "build", "base")
    nights.save([{"emissions": 20}], "build.csv")
    assert "county 36109 of scenario build went from 10 to 20" in nights.run(cli)["change.percent"]
    assert "several scenarios" in cli("diff", nights.exports, nights.folder / "base.csv").output


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["", 'across = "area"\n', 'by = ["county"]\nunit = "tonne"\n'])
def test_an_area_that_shrinks_blocks_though_no_county_moves(nights, cli, layout):
    nights.steps = READ + SUMMARY + 'areas = "areas.csv"\n' + layout + TABLE
    for fraction, blocking_ids in ((1, []), (0.8, []), (0.4, ["change.percent"])):
        (nights.folder / "areas.csv").write_text(f"county,area,fraction\n36109,Town,{fraction}\n36023,City,1\n")
        blocking = nights.run(cli)
        assert list(blocking) == blocking_ids
    assert "in area Town" in blocking["change.percent"] and "(-50.0%)" in blocking["change.percent"]


@pytest.mark.slow
def test_another_layout_or_unit_is_no_change(nights, cli):
    for options in ("", 'by = ["county", "year"]\n', 'across = "county"\nunit = "tonne"\n', 'unit = "lb"\n'):
        nights.steps = READ + SUMMARY + options + TABLE
        assert nights.run(cli) == {}
    for kind in KINDS.values():
        nights.steps = READ + kind
        assert nights.run(cli) == {}


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


def remove_all_that_shows(exports):
    shutil.rmtree(next(exports.glob("*-0001")))
    (exports / "latest.json").unlink()


def remove_all_pointers(exports):
    shutil.rmtree(exports / ".moves-etl")
    (exports / "latest.json").unlink()


def empty_the_ledger(exports):
    path = next(exports.glob("*/manifest.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"ledger": None}))


LOSSES = {
    ".inventory is gone": lambda exports: next(exports.glob("*/.inventory")).unlink(),
    ".inventory is gone or damaged": lambda exports: flip_a_bit(next(exports.glob("*/.inventory"))),
    "latest.json is gone": remove_all_pointers,
    "latest.json is gone, though": remove_all_that_shows,
    "latest.json is damaged": lambda exports: (exports / "latest.json").write_text("{"),
    "which latest.json names, is gone": lambda exports: shutil.rmtree(next(exports.glob("*-0001"))),
    "manifest.json is gone": lambda exports: next(exports.glob("*/manifest.json")).unlink(),
    "manifest.json is gone or damaged": empty_the_ledger,
}


@pytest.mark.slow
@pytest.mark.usefixtures("later_nights")
@pytest.mark.parametrize("kind", ["inventory", "summary"])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_baseline_blocks_every_night_until_it_is_waived(nights, cli, loss):
    LOSSES[loss](nights.exports)
    for flags in (["--dry-run"], [], [], []):
        blocking = nights.run(cli, *flags)
        assert list(blocking) == ["change.baseline"] and loss in blocking["change.baseline"]
    assert nights.run(cli, "--waive", "change.baseline") == {}
    assert nights.run(cli) == {}


@pytest.mark.slow
def test_blocked_and_failed_runs_are_no_baseline(nights, cli):
    nights.steps = READ + SUBMISSION
    nights.save([{"emissions": -1}])
    assert nights.run(cli)
    (nights.folder / "in.csv").unlink()
    assert cli("run", nights.pipeline).exit_code == 2
    nights.save([LARGE])
    assert nights.run(cli) == {}


@pytest.mark.slow
def test_a_pointer_to_a_blocked_run_does_not_make_it_unchanged(nights, cli):
    nights.run(cli)
    nights.save([{"emissions": 20}, LARGE])
    nights.run(cli)
    latest = nights.exports / "latest.json"
    latest.write_text(latest.read_text().replace("-0001", "-0002-blocked"))
    assert list(nights.run(cli)) == ["change.baseline"]
    assert cli("exports", "promote", nights.pipeline).exit_code == 2


def test_another_programs_latest_json_is_left_alone(nights, cli):
    nights.exports.mkdir()
    (nights.exports / "latest.json").write_text('{"version": 3}')
    assert cli("run", nights.pipeline).exit_code == 2
    assert (nights.exports / "latest.json").read_text() == '{"version": 3}'


@pytest.mark.slow
@pytest.mark.usefixtures("later_nights")
@pytest.mark.parametrize("kind", ["submission"])
@pytest.mark.parametrize("lost", ["*/out.zip", "*/promotion.json", "*"])
def test_a_lost_promotion_blocks_until_it_is_made_again(nights, cli, lost):
    cli("exports", "promote", nights.pipeline)
    nights.run(cli, "--force")
    (path,) = (nights.exports / "production").glob(lost)
    remove = shutil.rmtree if path.is_dir() else Path.unlink
    remove(path)
    assert list(nights.run(cli)) == ["change.promoted"]
    assert cli("exports", "promote", nights.pipeline, "1").exit_code == 0
    assert nights.run(cli) == {}


def test_going_back_to_an_export_with_fewer_pollutants_needs_a_waiver(nights, cli):
    nights.steps = READ + SUBMISSION
    for rows in ([SMALL], [SMALL, SMALL | {"pollutant": "71432"}]):
        nights.save(rows)
        nights.run(cli)
        assert cli("exports", "promote", nights.pipeline).exit_code == 0
    refused = cli("exports", "promote", nights.pipeline, "1")
    assert (refused.exit_code, "erase from EIS 1 of the records" in refused.output) == (1, True)
    assert "-0002: Benzene." in refused.output
    assert cli("exports", "promote", nights.pipeline, "1", "--waive", "change.promoted=It was wrong").exit_code == 0
    assert "It was wrong" in next(nights.exports.glob("production/*-0001/promotion.json")).read_text()


def test_a_budget_that_is_exceeded_is_said_to_fail_on_every_night(nights, cli):
    (nights.folder / "budget.csv").write_text("area,year,pollutant,budget,unit\nTown,2023,NOX,5,ton\n")
    (nights.folder / "areas.csv").write_text("county,area\n36109,Town\n36023,Town\n")
    nights.save([row | {"scc": "2201210080"} for row in (SMALL, LARGE)])
    nights.steps = READ + SUMMARY + 'areas = "areas.csv"\nbudget = "budget.csv"\n' + TABLE
    for verdict in ("Fails summary.budget", "Unchanged, and still fails summary.budget"):
        result = cli("run", nights.pipeline, "--report", nights.folder / "r.html")
        assert (result.exit_code, "Critical summary.budget" in result.output) == (1, True)
        assert f"✕</span>{verdict}</h1>" in (nights.folder / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_library_is_guarded_too(nights):
    moves_etl.run(nights.pipeline)
    nights.save([SMALL])
    with pytest.raises(moves_etl.BlockedError, match="county 36023, with 990 TON of NOX"):
        moves_etl.run(nights.pipeline)
