import json

from moves_etl import CheckResult, Finding, Report
from moves_etl.host.json_reporter import JsonReporter


def test_the_streamed_file_is_what_json_itself_would_write(tmp_path):
    awkward = 'a "quote"\n   "findings": [ \u00e9'
    found = (Finding(message=awkward, county="36109"), Finding(message="second", level="warning"))
    checks = [
        CheckResult(id=str(count), name=awkward, level="critical", status="failed", findings=found[:count])
        for count in (2, 0, 1)
    ]
    report = Report(status="blocked", created="2026-01-01", checks=tuple(checks), notices=(awkward,))
    JsonReporter().write(report, tmp_path / "report.json", None)
    assert (tmp_path / "report.json").read_text() == json.dumps(report.to_dict(), indent=1) + "\n"
