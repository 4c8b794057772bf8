"""Plugins as a user meets them from the command line: broken ones, and options."""

import json
import sys

import pytest

from tests.support import csv_folder, emission

HEAD = "import attrs, click\nimport polars as pl\nfrom moves_etl import *\n"
SCALE = """
@attrs.frozen
class Scale(Transform):
    "Scales."
    name = "my-scale"
    factor: float = option(1.0, "By how much.")
    def apply(self, data, context):
        context.notice(f"factor {self.factor!r}")
        return data
@hookimpl
def register_transforms():
    return [Scale]
"""
LIMITS = """
class Limits(Options):
    name = "limits"
    most: int = option(1, "Most.")
@hookimpl
def register_checks():
    return [Check(id="most", name="Most", find=lambda data, context: data["emissions"].clear(), options=Limits)]
"""
BROKEN = {
    "ModuleNotFoundError": "import absent_module",
    "SystemExit": "raise SystemExit(0)",
    "plugin API 2": "API_VERSION = 2" + SCALE,
    "Scale declares options, so it needs @attrs.frozen": SCALE.replace("@attrs.frozen", ""),
    "Limits declares options, so it needs @attrs.frozen": LIMITS,
    "NameError": SCALE.replace("factor: float", "factor: 'Absent'"),
    "ZeroDivisionError": "@hookimpl\ndef register_commands():\n    return 1 / 0",
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    csv_folder(tmp_path / "db", [emission()])
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("agency_plugin", None)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a plugin on the path as pip would."""

    def put(code, project="agency"):
        info = tmp_path / "site" / f"{project}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[moves_etl]\nagency = agency_plugin\n")
        (info.parent / "agency_plugin.py").write_text(HEAD + code)
        monkeypatch.syspath_prepend(info.parent)

    return put


@pytest.mark.parametrize(("words", "code"), BROKEN.items(), ids=list(BROKEN))
def test_a_broken_installed_plugin_is_listed_and_blocks_until_disabled(cli, install, tmp_path, words, code):
    install(code)
    assert "convert" in cli("--help").stdout
    listed = cli("plugins")
    assert (listed.exit_code, words in listed.stdout) == (0, True)
    blocked = cli("convert", "db", "-o", "out.csv")
    assert (blocked.exit_code, (tmp_path / "out.csv").exists()) == (1, False)
    assert "'agency' failed to load" in blocked.output
    assert cli("convert", "db", "-o", "out.csv", "--disable-plugin", "agency").exit_code == 0


def test_other_commands_with_a_broken_installed_plugin(cli, install):
    install("import absent_module")
    for words in ("convert --help", "checks", "init new --demo", "codes --help"):
        assert (words, cli(*words.split()).exit_code) == (words, 0)
    inspected = cli("inspect", "db")
    assert (inspected.exit_code, "36109" in inspected.stdout) == (0, True)
    assert "absent_module" in cli("checks").stderr
    assert "absent_module" in cli("its-command").stderr
    compared = cli("diff", "db", "db")
    assert (compared.exit_code, "absent_module" in compared.stderr) == (2, True)
    assert cli("--disable-plugin", "agency", "diff", "db", "db").exit_code == 0


def test_two_installed_plugins_with_one_name(cli, install):
    install(SCALE)
    install(SCALE, "other")
    assert cli("--help").exit_code == 0
    assert "Two plugins are named 'agency'" in cli("convert", "db", "-o", "out.csv").stderr


def test_only_a_named_file_is_loaded(cli, tmp_path):
    (tmp_path / "plugins").mkdir()
    for name in ("moves_etl_rule.py", "plugins/rule.py", "db/rule.py"):
        (tmp_path / name).write_text("open('loaded', 'w').close()\n" + HEAD + SCALE)
    job = 'version = 1\n{}\n[[read]]\nsource = "db"\n[[write]]\npath = "out.csv"\n'
    (tmp_path / "job.toml").write_text(job.format(""))
    assert (cli("run", "job.toml").exit_code, (tmp_path / "loaded").exists()) == (0, False)
    step = '[[transform]]\nplugin = "my-scale"\nfactor = 4'
    (tmp_path / "job.toml").write_text(job.format(f'plugins = ["plugins/rule.py"]\n{step}'))
    assert "factor 4.0" in cli("run", "job.toml").output


@pytest.mark.parametrize(
    ("base", "method", "flag", "words"),
    [
        (
            "Reader",
            "read(self, *_): yield Dataset('inventory', {'emissions': pl.DataFrame({'a': [1]})})",
            "--from",
            "lacks",
        ),
        ("Reader", "read(self, *_): return 1 / 0", "--from", "ZeroDivisionError"),
        ("Writer", "prepare(self, data, _): yield Part(Dataset('totals', {}))", "--to", "the shape 'totals'"),
        ("Writer", "write(self, *_): return 1 / 0", "--to", "ZeroDivisionError"),
    ],
)
def test_a_fault_names_the_plugin_and_the_stage(cli, install, base, method, flag, words):
    hook = f"@hookimpl\ndef register_{base.lower()}s():\n    return [Odd]"
    install(f"class Odd({base}):\n    name = 'odd'\n    def {method}\n{hook}")
    result = cli("convert", "db", "-o", "out.csv", flag, "odd")
    assert (result.exit_code, f"The {base.lower()} 'odd'" in result.stderr, words in result.stderr) == (2, True, True)


def test_a_faulty_command_is_named(cli, install):
    install("@hookimpl\ndef register_commands():\n    return [click.Command('odd', callback=lambda: 1 / 0)]")
    assert "The plugin command 'odd' failed: ZeroDivisionError" in cli("odd").stderr


@pytest.mark.parametrize("code", [SCALE, SCALE.replace("factor: float", "factor")], ids=["annotated", "bare"])
def test_one_declaration_gives_every_way_to_set_an_option(cli, install, monkeypatch, code):
    install(code)

    def said(*more):
        return cli("convert", "db", "-o", "out.csv", "--transform", "my-scale", *more).output

    (item,) = json.loads(cli("plugins", "my-scale", "--json").stdout)[0]["options"]
    assert (item["help"], item["variable"]) == ("By how much.", "MOVES_ETL_MY_SCALE_FACTOR")
    monkeypatch.setenv("MOVES_ETL_MY_SCALE_FACTOR", "2")
    assert "factor 2.0" in said()
    assert "factor 3.0" in said("--set", "my-scale.factor=3")
    assert "my-scale.factor must be a number, not 'lots'" in said("--set", "my-scale.factor=lots")
    assert "Did you mean 'factor'" in said("--set", "my-scale.facter=3")
    assert "Did you mean 'my-scale'" in said("--set", "my-scal.factor=3")
