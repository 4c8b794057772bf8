from contextlib import closing

import pytest

from tests.tables.databases.relay import Relay


@pytest.fixture
def relay(mariadb):
    with closing(Relay(mariadb.port)) as relay:
        yield relay


@pytest.fixture
def option_file(tmp_path, monkeypatch):
    """Writes the user's option file."""

    def write(text, encoding="utf-8"):
        path = tmp_path / "my.cnf"
        path.write_text(text, encoding=encoding)
        monkeypatch.setenv("MOVES_ETL_OPTION_FILE", str(path))
        return path

    return write
