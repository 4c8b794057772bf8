import os
import shlex
import shutil
import sys
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from lxml import etree

from tests import server

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI has everything that the tests need, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """Keep the developer's own settings and imported code lists out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("MOVES_ETL_", "MYSQL_"))]:
            patch.delenv(name)
        home = tmp_path_factory.mktemp("home")
        for name in ("XDG_CONFIG_HOME", "APPDATA"):
            patch.setenv(name, str(home))
        (home / "my.cnf").touch()
        patch.setenv("MOVES_ETL_OPTION_FILE", str(home / "my.cnf"))
        patch.setenv("SOURCE_DATE_EPOCH", "1798070400")
        yield


@pytest.fixture(scope="session", autouse=True)
def _installed_plugins_found_once():
    """Each job would read the metadata of every installed package, which is a tenth of a small job's time."""
    find = metadata.entry_points
    find_on_path = cache(lambda path, **selection: find(**selection))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(metadata, "entry_points", lambda **selection: find_on_path(tuple(sys.path), **selection))
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference folder ../shared, with EPA's schemas and the real samples, is absent")
    return folder


@pytest.fixture
def enter(shared, tmp_path, monkeypatch):
    """Go into a copy of a folder of ../shared/cases, and give the words of the commands in its case.txt."""

    def commands_of(name):
        shutil.copytree(shared / "cases" / name, tmp_path, copy_function=shutil.copyfile, dirs_exist_ok=True)
        for folder in (tmp_path, *filter(Path.is_dir, tmp_path.rglob("*"))):
            folder.chmod(0o700)
        monkeypatch.chdir(tmp_path)
        lines = Path("case.txt").read_text().splitlines()
        return [shlex.split(line)[2:] for line in lines if line.startswith("$ moves-etl ")]

    return commands_of


@pytest.fixture
def cli():
    from moves_etl.cli.main import program

    return lambda *words: CliRunner().invoke(program, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture(scope="session")
def mariadb():
    if not server.program("mariadbd"):
        pytest.skip("MariaDB is not installed (Debian: apt-get install mariadb-server)")
    with server.running() as running:
        yield running


@pytest.fixture(scope="session")
def parse(shared):
    """Gives a submission's root, once it has proved valid against EPA's schema and in that version's namespace."""
    schemas = {v: etree.XMLSchema(file=str(shared / "eis" / "xsd" / f"submission_v{v}.xsd")) for v in ("2.0", "1.2")}

    def read(path, version="2.0"):
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                assert archive.namelist() == [f"{path.stem}.xml"]
                root = etree.fromstring(archive.read(f"{path.stem}.xml"))
        else:
            root = etree.fromstring(path.read_bytes())
        schemas[version].assertValid(root)
        assert root.tag == "{http://www.exchangenetwork.net/schema/header/2}Document"
        assert [child.tag for child in root[1]] == [f"{{http://www.exchangenetwork.net/schema/cer/{version[0]}}}CERS"]
        return root

    return read
