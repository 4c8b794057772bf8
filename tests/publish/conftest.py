import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import moves_etl
from tests.publish.agency import Agency


@pytest.fixture
def agency(tmp_path):
    return Agency.create(tmp_path)


@pytest.fixture(scope="session")
def _first_night(tmp_path_factory):
    """An agency after its first night, and a copy of its folder to restore it from."""
    parent = tmp_path_factory.mktemp("first-night")
    agency = Agency.create(parent / "agency")
    moves_etl.run(agency.pipeline)
    return agency, shutil.copytree(agency.folder, parent / "saved")


@pytest.fixture
def published_agency(_first_night):
    """An agency that has one export. It is restored in place, since a source that has moved counts as changed."""
    agency, saved_folder = _first_night
    shutil.rmtree(agency.folder)
    shutil.copytree(saved_folder, agency.folder)
    return agency


@pytest.fixture
def webhook():
    """A server on loopback, whose `url` has a secret and whose `messages` are what it was sent."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.status, server.url = [], 200, f"json://127.0.0.1:{server.server_port}/t0psecret"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
