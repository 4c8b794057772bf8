"""The one reporter of the core, since a published export needs it whatever plugins are disabled."""

import json
from pathlib import Path

from moves_etl.host.plugins import Reporter
from moves_etl.model.context import Context
from moves_etl.model.report import Report


class JsonReporter(Reporter):
    """The report as JSON."""

    name = "json"
    endings = (".json",)

    def write(self, report: Report, path: Path, context: Context) -> None:
        path.write_text(json.dumps(report.to_dict(), indent=1) + "\n", encoding="utf-8", newline="\n")
