"""A real server behind a relay that can stop passing bytes on."""

import socket
import threading
from contextlib import suppress

import pytest

from moves_etl import TemporaryError
from moves_etl.tables.sql.connection import SERVER_TIMEOUT, connect


class Relay:
    """`frozen` is given each connection's number."""

    def __init__(self, port):
        self.frozen, self.count, self.sockets = lambda number: False, 0, [socket.create_server(("127.0.0.1", 0))]
        self.url = f"mysql://root@127.0.0.1:{self.sockets[0].getsockname()[1]}/mysql"
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                pair = self.sockets[0].accept()[0], socket.create_connection(("127.0.0.1", port))
                self.sockets += pair
                self.count += 1
                for ends in (pair, pair[::-1]):
                    threading.Thread(target=self._pass_on, args=(*ends, self.count), daemon=True).start()

    def _pass_on(self, source, target, number):
        with suppress(OSError):
            while piece := source.recv(1 << 16):
                if not self.frozen(number):
                    target.sendall(piece)


@pytest.fixture
def relay(mariadb):
    made, token = Relay(mariadb.port), SERVER_TIMEOUT.set(1.0)
    yield made
    SERVER_TIMEOUT.reset(token)
    for each in made.sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()


def test_a_query_may_take_longer_than_the_timeout(relay):
    with connect(relay.url) as connection:
        assert connection.exec_driver_sql("SELECT SLEEP(2.5) + 7").scalar() == 7


@pytest.mark.parametrize("frozen", [lambda number: True, lambda number: number == 1], ids=["server", "connection"])
def test_silence_ends_the_wait(relay, frozen):
    with pytest.raises(TemporaryError, match="no sign of life for 1 seconds"), connect(relay.url) as connection:
        relay.frozen = frozen
        connection.exec_driver_sql("SELECT 1")


def test_a_frozen_server_ends_a_nightly_run_with_exit_3_and_no_second_try(relay, cli, tmp_path):
    relay.frozen = lambda number: True
    text = (
        f'version = 1\n[[read]]\nsource = "{relay.url}"\n[[write]]\npath = "x.csv"\n[options.run]\nserver_timeout = 0.5'
    )
    (tmp_path / "p.toml").write_text(text)
    result = cli("run", tmp_path / "p.toml")
    assert (result.exit_code, "run.server_timeout" in result.output, relay.count) == (3, True, 1)
