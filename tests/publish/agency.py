"""A small agency with a nightly export."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from tests import support

FIRST_TONS = {36109: 100.0, 36023: 50.0}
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

    @classmethod
    def create(cls, folder):
        folder.mkdir(exist_ok=True)
        agency = cls(folder)
        agency.configure()
        for county, tons in FIRST_TONS.items():
            agency.model(county, tons)
        return agency

    @property
    def pipeline(self):
        return self.folder / "pipeline.toml"

    @property
    def exports(self):
        return self.folder / "exports"

    def configure(self, more="", top="", keep=30):
        self.pipeline.write_text(PIPELINE.format(more=more, top=top, keep=keep))

    def edit_pipeline(self, old, new):
        text = self.pipeline.read_text()
        assert old in text
        self.pipeline.write_text(text.replace(old, new))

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
