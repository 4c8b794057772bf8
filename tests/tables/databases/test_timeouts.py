"""A real server behind a relay that can stop passing bytes on."""

import pytest

from moves_etl.errors import FrozenError
from moves_etl.tables.sql import login
from moves_etl.tables.sql.connection import SERVER_TIMEOUT, connect

pytestmark = pytest.mark.slow


@pytest.fixture
def short_login(monkeypatch):
    monkeypatch.setattr(login, "_LOGIN_SECONDS", 1)


@pytest.fixture
def short_timeout():
    token = SERVER_TIMEOUT.set(1.0)
    yield
    SERVER_TIMEOUT.reset(token)


def test_a_query_may_take_longer_than_a_login(relay, short_login):
    with connect(relay.url) as connection:
        assert connection.exec_driver_sql("SELECT SLEEP(1.2) + 7").scalar() == 7


def test_a_server_that_is_frozen_from_the_start_is_soon_given_up(relay, short_login):
    relay.is_frozen = True
    with pytest.raises(FrozenError, match="did not answer the login within 1 seconds"), connect(relay.url):
        pass


def test_a_server_that_freezes_later_is_given_up_after_the_timeout(relay, short_timeout):
    with pytest.raises(FrozenError, match=r"no answer for 1 seconds.*server_timeout"), connect(relay.url) as connection:
        relay.is_frozen = True
        connection.exec_driver_sql("SELECT 1")


def test_a_frozen_server_ends_a_nightly_run_with_exit_3_and_no_second_try(relay, cli, tmp_path):
    relay.is_frozen = True
    steps = f'[[read]]\nsource = "{relay.url}"\n[[write]]\npath = "x.csv"\n'
    (tmp_path / "p.toml").write_text(f"version = 1\n{steps}[options.run]\nserver_timeout = 0.3")
    result = cli("run", tmp_path / "p.toml")
    assert (result.exit_code, "run.server_timeout" in result.output, relay.connection_count) == (3, True, 1)
