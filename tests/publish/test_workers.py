import os
import shutil
from pathlib import Path

import pytest

import moves_etl
from tests import server, support

# Reads as `moves` does. The first process to meet the file `kill` dies; `away` counts down passing faults.
READER = """
import os, attrs, moves_etl
from pathlib import Path
from moves_etl_movesdb.reader import MovesReader

@attrs.frozen
class Frail(MovesReader):
    name = "frail"

    def claims(self, source):
        return False

    def read(self, source, context):
        with Path(__file__).with_name("readers").open("a") as file:
            print(os.getpid(), file=file)
        context.notice(f"Met {source.label}.")
        for batch in super().read(source, context):
            yield batch
            if source.path.with_name("kill").exists():
                source.path.with_name("kill").rename(source.path.with_name("killed"))
                os._exit(9)
            if faults := sorted(source.path.parent.glob("away*")):
                faults[0].unlink()
                raise moves_etl.TemporaryError("The server is away.")

@moves_etl.hookimpl
def register_readers():
    return [Frail]
"""
pytestmark = pytest.mark.slow


@pytest.fixture
def frail(agency):
    for number, county in enumerate((36001, 36003, 36005, 36007)):
        rows = [
            support.emission(0.1 * (number + n), countyID=county, modelYearID=2000 + n, **support.WHOLE)
            for n in range(20)
        ]
        support.csv_folder(agency.folder / "runs" / str(county), rows, [support.miles(countyID=county)])
    (agency.folder / "frail.py").write_text(READER)
    agency.configure("[options.run]\nretry_seconds = 0.01", 'plugins = ["frail.py"]')
    agency.edit_pipeline("[[read]]", '[[read]]\nplugin = "frail"')
    return agency


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path_factory.mktemp("dask")}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as started:
        yield started


def take_reader_ids(agency):
    """The processes that have read since the last call."""
    path = agency.folder / "readers"
    ids = set(map(int, path.read_text().split()))
    path.unlink()
    return ids


def test_one_job_two_jobs_and_a_cluster_that_loses_a_worker_give_the_same_bytes(frail, cli, cluster, monkeypatch):
    monkeypatch.chdir(frail.folder)
    results, processes = [], []
    for flags in (["--jobs", 1], ["--jobs", 2], ["--scheduler", cluster.scheduler_address]):
        if "--scheduler" in flags:
            (frail.folder / "runs" / "36005" / "kill").touch()
        result = cli("run", "pipeline.toml", "--force", *flags)
        assert result.exit_code == 0, result.output
        assert "Met runs/36005." in result.stderr
        results.append([(frail.latest() / name).read_bytes() for name in ("onroad.zip", "tables/onroad.csv")])
        processes.append(take_reader_ids(frail))
    assert (frail.folder / "runs" / "36005" / "killed").exists()
    assert results[0] == results[1] == results[2]
    assert [os.getpid() in ids for ids in processes] == [True, False, False]
    assert len(processes[2]) >= 2
    assert frail.published()[36003] == pytest.approx(0.1 * sum(range(1, 21)))


def test_convert_gives_the_same_bytes_with_two_jobs(frail, cli):
    for jobs in (1, 2):
        output = frail.folder / str(jobs) / "out.zip"
        assert (
            cli("convert", frail.folder / "runs" / "*", "-o", output, *support.IDENTITY, "--jobs", jobs).exit_code == 0
        )
    assert (frail.folder / "1" / "out.zip").read_bytes() == (frail.folder / "2" / "out.zip").read_bytes()


def test_a_pool_process_that_dies_or_meets_a_bad_source_is_an_error(frail, cli):
    (frail.folder / "runs" / "36005" / "kill").touch()
    result = cli("run", frail.pipeline, "--jobs", 2)
    assert (result.exit_code, "has died" in result.stderr) == (3, True)
    (frail.folder / "runs" / "36007" / "movesrun.csv").unlink()
    result = cli("run", frail.pipeline, "--jobs", 2)
    assert (result.exit_code, "runs/36007: no mass unit" in result.stderr) == (2, True)
    assert not (frail.exports / "latest.json").exists()


def install(folder, version):
    """A plugin package, as pip leaves one."""
    info = folder / f"agency_rules-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: agency-rules\nVersion: {version}\n")
    (info / "entry_points.txt").write_text("[moves_etl]\nagency = agency_rules\n")
    (folder / "agency_rules.py").write_text("import moves_etl\n@moves_etl.hookimpl\ndef register_checks(): return []")
    return str(folder)


def test_a_worker_without_a_plugin_or_with_another_version_is_refused(agency, cli, cluster, monkeypatch):
    monkeypatch.syspath_prepend(install(agency.folder / "here", "2.0"))
    result = cli("run", agency.pipeline, "--scheduler", cluster.scheduler_address)
    assert (result.exit_code, "A worker lacks the plugin 'agency'" in result.stderr) == (2, True)
    there = install(agency.folder / "there", "1.0")
    with cluster.get_client() as client:
        client.run(exec, f"import sys; sys.path.append({there!r})")
    (agency.folder / "none.py").write_text((Path(there) / "agency_rules.py").read_text())
    result = cli(
        "run", agency.pipeline, "--scheduler", cluster.scheduler_address, "--plugin", agency.folder / "none.py"
    )
    shutil.rmtree(there)
    assert (result.exit_code, "A worker has 'agency' in version 1.0" in result.stderr) == (2, True)


def test_a_scheduler_that_is_away_is_a_passing_fault(agency, cli, monkeypatch):
    monkeypatch.setattr("moves_etl.pipeline.sources.dask_cluster.CONNECT_SECONDS", 0.5)
    result = cli("run", agency.pipeline, "--scheduler", f"tcp://127.0.0.1:{server.free_port()}")
    assert (result.exit_code, "no Dask scheduler answers" in result.stderr) == (3, True)


def test_a_passing_fault_is_retried_with_longer_waits_and_doubles_nothing(frail, cli):
    for name in ("away1", "away2"):
        (frail.folder / "runs" / "36109" / name).touch()
    result = cli("run", frail.pipeline, "--log", "plain")
    assert [line.split()[6] for line in result.stderr.splitlines() if "retry:" in line] == ["0.01", "0.02"]
    assert frail.published()[36109] == 100.0
    for number in range(4):
        (frail.folder / "runs" / "36109" / f"away{number}").touch()
    assert cli("run", frail.pipeline, "--force").exit_code == 3


def test_a_server_that_comes_back_is_read(agency, tmp_path, monkeypatch, mariadb):
    name = support.server_database(mariadb, [support.emission(7.0, **support.WHOLE)], [support.miles()])
    mariadb.sql(
        None, "CREATE USER busy@localhost", f"GRANT SELECT ON {name}.* TO busy@localhost WITH MAX_USER_CONNECTIONS 1"
    )
    agency.edit_pipeline("runs/*", mariadb.url(name, "busy"))
    import pymysql

    other, waits = pymysql.connect(host="127.0.0.1", port=mariadb.port, user="busy"), []
    monkeypatch.setattr(
        "moves_etl.pipeline.sources.retry.sleep", lambda s: (waits.append(s), other.open and other.close())
    )
    moves_etl.run(agency.pipeline)
    assert (waits[0], agency.published()) == (2, {36109: 7.0})
