"""The one reporter of the core, since a published export needs it whatever plugins are disabled."""

import json
from collections.abc import Iterator
from pathlib import Path

import attrs

from moves_etl.host.context import Context
from moves_etl.host.plugins import Reporter
from moves_etl.model.report import Finding, Report

_NO_FINDINGS = '\n   "findings": ['  # no text holds a bare line break
# With `indent`, Python encodes in Python and ten times slower.
_encode_finding = json.JSONEncoder(separators=(",\n     ", ": ")).encode


class JsonReporter(Reporter):
    """The report as JSON."""

    name = "json"
    endings = (".json",)

    def write(self, report: Report, path: Path, context: Context) -> None:
        bare = attrs.evolve(report, checks=tuple(attrs.evolve(check, findings=()) for check in report.checks))
        first, *others = json.dumps(bare.to_dict(), indent=1).split(_NO_FINDINGS)
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.write(first)
            for check, rest in zip(report.checks, others, strict=True):
                file.write(_NO_FINDINGS)
                file.writelines(_encode_findings(check.findings))
                file.write(rest)
            file.write("\n")


def _encode_findings(findings: tuple[Finding, ...]) -> Iterator[str]:
    names = list(attrs.fields_dict(Finding))
    for number, finding in enumerate(findings):
        members = _encode_finding({name: getattr(finding, name) for name in names})[1:-1]
        yield f"{',' if number else ''}\n    {{\n     {members}\n    }}"
    yield "\n   " if findings else ""
