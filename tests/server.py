"""A real MariaDB on loopback, with a data folder of its own."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pymysql


def program(name):
    return shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@dataclass
class Server:
    port: int
    data: Path
    _numbers: itertools.count = field(default_factory=itertools.count)

    def url(self, database, user="root"):
        return f"mysql://{user}@127.0.0.1:{self.port}/{database}"

    def connect(self, database=None):
        settings = {"autocommit": True, "local_infile": True, "ssl_disabled": True}
        return pymysql.connect(host="127.0.0.1", port=self.port, user="root", database=database, **settings)

    def sql(self, database, *statements):
        """Run statements, and return the rows of the last."""
        with self.connect(database) as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
            return cursor.fetchall()

    def new_database(self, name=None):
        name = name or f"db{next(self._numbers)}"
        self.sql(None, f"CREATE DATABASE `{name}` CHARACTER SET utf8mb4")
        return name


@contextmanager
def running(data=None):
    """A server on a new data folder, or on the one given, which is set up if it is new."""
    with tempfile.TemporaryDirectory(prefix="mariadb-") as folder:
        server = Server(free_port(), Path(data or Path(folder, "data")))
        options = ["--no-defaults", f"--datadir={server.data}", f"--tmpdir={folder}", "--innodb-log-file-size=8M"]
        options += ["--user=root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        if not (server.data / "mysql").exists():
            install = [program("mariadb-install-db"), *options, "--auth-root-authentication-method=normal"]
            subprocess.run([*install, "--skip-test-db"], check=True, capture_output=True)
        log = Path(folder, "log")
        options += [f"--port={server.port}", "--bind-address=127.0.0.1", f"--socket={folder}/s", f"--log-error={log}"]
        process = subprocess.Popen(
            [program("mariadbd"), *options, "--default-storage-engine=MyISAM"], stderr=subprocess.DEVNULL
        )
        try:
            _wait(server, process, log)
            yield server
        finally:
            process.terminate()
            process.wait()


def _wait(server, process, log):
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        try:
            return server.connect().close()
        except pymysql.OperationalError:
            time.sleep(0.1)
    raise RuntimeError(f"MariaDB did not start:\n{log.read_text()}")
