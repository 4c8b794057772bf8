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

READER = "select_only"  # who may not lock tables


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

    def reader_url(self, database):
        """By this URL the server is asked, and its files are not read."""
        return self.url(database, READER)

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
def running(data=None, options=()):
    """A server on a new data folder, or on the one given, which is set up if it is new. `options` are mariadbd's."""
    with tempfile.TemporaryDirectory(prefix="mariadb-") as folder:
        server = Server(free_port(), Path(data or Path(folder, "data")))
        storage = ["--no-defaults", f"--datadir={server.data}", f"--tmpdir={folder}", "--innodb-log-file-size=8M"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            storage.append("--user=root")
        if not (server.data / "mysql").exists():
            install = [program("mariadb-install-db"), *storage, "--auth-root-authentication-method=normal"]
            subprocess.run([*install, "--skip-test-db"], check=True, capture_output=True)
        log = Path(folder, "log")
        network = [f"--port={server.port}", "--bind-address=127.0.0.1", f"--socket={folder}/s"]
        command = [program("mariadbd"), *storage, *network, f"--log-error={log}", "--default-storage-engine=MyISAM"]
        process = subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL)
        try:
            _wait_for_login(server, process, log)
            server.sql(None, f"CREATE USER IF NOT EXISTS {READER}", f"GRANT SELECT, SHOW VIEW ON *.* TO {READER}")
            yield server
        finally:
            process.terminate()
            process.wait()


def _wait_for_login(server, process, log):
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        try:
            return server.connect().close()
        except pymysql.OperationalError:
            time.sleep(0.1)
    raise RuntimeError(f"MariaDB did not start:\n{log.read_text()}")


def make_certificate(folder, name, host=None, signer=None):
    """Write NAME.pem and NAME.key. With no `signer`, it is an authority's own. `host` is such as IP:127.0.0.1."""
    command = [program("openssl"), "req", "-x509", "-days", "2", "-subj", f"/CN={name}", "-nodes", "-newkey", "ec"]
    command += ["-pkeyopt", "ec_paramgen_curve:prime256v1", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
    if signer:
        command += ["-CA", f"{signer}.pem", "-CAkey", f"{signer}.key", "-addext", "basicConstraints=CA:FALSE"]
    if host:
        command += ["-addext", f"subjectAltName={host}"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
