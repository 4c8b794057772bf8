import hashlib
import json
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests import support

PIPELINE = """
version = 1
{top}
[[read]]
source = "runs/*"
[[write]]
path = "onroad.zip"
user_id = "demo"
program_system_code = "NYDEC"
[[write]]
path = "tables/onroad.csv"
[publish]
directory = "exports"
keep = {keep}
{more}
"""


@dataclass
class Agency:
    """A folder with a pipeline file, and one exported run for each county."""

    folder: Path

    @property
    def pipeline(self):
        return self.folder / "pipeline.toml"

    @property
    def exports(self):
        return self.folder / "exports"

    def configure(self, more="", top="", keep=30):
        self.pipeline.write_text(PIPELINE.format(more=more, top=top, keep=keep))

    def model(self, county, tons):
        rows = [support.emission(tons, countyID=county, **support.WHOLE)], [support.miles(1e8, countyID=county)]
        return support.csv_folder(self.folder / "runs" / str(county), *rows)

    def remove_miles(self):
        for path in self.folder.glob("runs/*/movesactivityoutput.csv"):
            path.unlink()

    def runs(self):
        return sorted(path.name for path in self.exports.iterdir() if path.is_dir() and path.name[0].isdigit())

    def latest(self):
        return self.exports / json.loads((self.exports / "latest.json").read_text())["run"]

    def manifest(self):
        return json.loads((self.latest() / "manifest.json").read_text())

    def published(self):
        """NOx by county in the latest export, once every file of it has proved whole."""
        manifest, folder = self.manifest(), self.latest()
        assert [output["path"] for output in manifest["outputs"]] == ["onroad.zip", "tables/onroad.csv"]
        for name, sha256 in [*manifest["files"].items(), *((o["path"], o["sha256"]) for o in manifest["outputs"])]:
            assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == sha256
        assert json.loads((folder / "report.json").read_text())["status"] == "passed"
        return {int(key[0]): tons for key, tons in support.submitted(folder / "onroad.zip").items()}


@pytest.fixture
def agency(tmp_path):
    made = Agency(tmp_path)
    made.configure()
    made.model(36109, 100.0)
    made.model(36023, 50.0)
    return made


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
