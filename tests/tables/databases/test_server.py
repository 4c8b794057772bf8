"""Patterns of databases on a real server, and the ways to log in to it."""

import json

import pytest

from moves_etl.tables.sql.connection import connect
from tests import support
from tests.server import free_port

SECRET = "tr0ut/pond?"


@pytest.fixture(scope="module")
def counties(mariadb):
    for county, tons in ((36001, 2.0), (36003, 3.0), (36109, 7.0)):
        support.server_database(mariadb, [support.emission(tons, countyID=county)], name=f"g{county}_out")
    mariadb.sql(mariadb.new_database("g36001_in"), "CREATE TABLE year (yearID SMALLINT)")
    for host in ("127.0.0.1", "localhost"):
        user = f"clerk@'{host}'"
        mariadb.sql(None, f"CREATE USER {user} IDENTIFIED BY '{SECRET}'", f"GRANT SELECT ON `g36%`.* TO {user}")
    return mariadb


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("g36*_out", {"36001": 2, "36003": 3, "36109": 7}),
        ("G3600?_out", {"36001": 2, "36003": 3}),
        ("g361??_ou??charset=utf8mb4", {"36109": 7}),
    ],
)
@pytest.mark.slow
def test_a_pattern_reads_each_database_that_matches(counties, pattern, expected):
    assert support.totals(support.inventory(counties.url(pattern)), "county") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pattern", "words"), [("g37*", "no database matches"), ("g36001*", "/g36001_in has no movesoutput")]
)
@pytest.mark.slow
def test_a_wrong_pattern_is_refused(counties, cli, tmp_path, pattern, words):
    result = cli("convert", counties.url(pattern), "-o", tmp_path / "out.csv")
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr


@pytest.mark.slow
def test_each_match_has_its_own_label_without_the_password(counties, cli, tmp_path):
    url = counties.url("g3600?_out", "clerk:tr0ut%2Fpond%3F")
    out, report = tmp_path / "out.csv", tmp_path / "report.json"
    result = cli("convert", url, "--table", "movesrun", "-o", out, "--report", report)
    assert result.exit_code == 0, result.stderr
    assert json.loads(report.read_text())["sources"] == [counties.url(f"g3600{n}_out", "clerk:***") for n in (1, 3)]
    assert "tr0ut" not in out.read_text() + report.read_text() + result.output


@pytest.mark.parametrize("variable", ["MOVES_ETL_PASSWORD", "MYSQL_PWD", "MOVES_ETL_OPTION_FILE"])
@pytest.mark.slow
def test_the_password_comes_from_the_environment_or_an_option_file(counties, tmp_path, monkeypatch, variable):
    options = tmp_path / "my.cnf"
    options.write_text(f'[client]\nuser = clerk\npassword = "{SECRET}"\n')
    monkeypatch.setenv(variable, str(options) if variable.endswith("FILE") else SECRET)
    assert support.totals(support.inventory(counties.url("g361*", "clerk")), "county") == {"36109": 7}


@pytest.mark.parametrize("source", ["url", "environment"])
@pytest.mark.slow
def test_the_url_and_the_environment_win_over_the_option_file(counties, option_file, monkeypatch, tmp_path, source):
    option_file(f"[client]\nuser=clerk\npassword=wrong\nport={free_port()}\nsocket={tmp_path}/none\ndatabase=g36001_in")
    monkeypatch.setenv("MOVES_ETL_PASSWORD", SECRET if source == "environment" else "wrong")
    url = counties.url("g36109_out", "clerk" if source == "environment" else "clerk:tr0ut%2Fpond%3F")
    with connect(url) as connection:
        assert connection.exec_driver_sql("SELECT DATABASE()").scalar() == "g36109_out"


@pytest.mark.slow
def test_a_password_may_have_letters_beyond_latin1(counties, monkeypatch):
    counties.sql(None, "CREATE USER euro@localhost IDENTIFIED BY '5€'")
    monkeypatch.setenv("MOVES_ETL_PASSWORD", "5€")
    with connect(counties.url("", "euro")) as connection:
        assert connection.exec_driver_sql("SELECT CURRENT_USER()").scalar() == "euro@localhost"


@pytest.mark.parametrize("database", ["g36109_out", "g36*_out"])
@pytest.mark.parametrize("flags", [(), ("--table", "all")])
@pytest.mark.slow
def test_a_refused_login_and_an_absent_server_get_one_line(counties, cli, tmp_path, database, flags):
    away = f"mysql://clerk:wr0ng@127.0.0.1:{free_port()}/{database}"
    for url, code, words in (
        (counties.url(database, "clerk:wr0ng"), 2, "refused this user"),
        (away, 3, "is unreachable"),
    ):
        result = cli("convert", url, *flags, "-o", tmp_path / "out.csv")
        line, _verdict = result.stderr.splitlines()
        assert (result.exit_code, words in line, "wr0ng" in line) == (code, True, False)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("flags", [(), ("--table", "all")])
def test_a_folder_with_only_a_sqlite_file_says_to_name_the_file(cli, tmp_path, flags):
    support.sqlite_file(tmp_path / "run.db", [support.emission()])
    result = cli("convert", tmp_path, *flags, "-o", tmp_path / "out.csv")
    assert result.exit_code == 2
    assert f"Name the file, not its folder: {tmp_path.as_posix()}/run.db" in result.stderr
