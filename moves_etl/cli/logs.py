"""The log of an unattended run, as plain lines or as one JSON object a line, on standard error."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from moves_etl.cli.findings import describe_finding
from moves_etl.errors import redact
from moves_etl.model.report import CheckResult, Report

log = logging.getLogger("moves_etl")
_JSON_KEYS = ("source", "check", "count", "path", "status", "export", "exit_code")


class _LineFormatter(logging.Formatter):
    def __init__(self, form: str) -> None:
        super().__init__()
        self._form = form

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        event = getattr(record, "event", "message")
        message = redact(record.getMessage())
        if self._form == "plain":
            return f"{time} {record.levelname} {event}: {' '.join(message.split())}"
        entry = {"time": time, "level": record.levelname.lower(), "event": event, "message": message}
        entry |= {key: getattr(record, key) for key in _JSON_KEYS if hasattr(record, key)}
        return json.dumps(entry)


@contextmanager
def open_log(form: str, *, quiet: bool) -> Iterator[None]:
    earlier_level = log.level
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_LineFormatter(form))
    log.addHandler(handler)
    log.setLevel(logging.ERROR if quiet else logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(earlier_level)


def log_failure(message: str, exit_code: int) -> None:
    log.error("%s", message, extra={"event": "ended", "status": "failed", "exit_code": exit_code})


def log_outcome(report: Report) -> None:
    for notice in report.notices:
        log.info("%s", notice, extra={"event": "notice"})
    for result in report.checks:
        if result.blocks or result.status in ("failed", "waived", "not-checked"):
            _log_check(result, fails_job=result in report.failures)
    for output in report.outputs:
        log.info("Wrote %s", output.path, extra={"event": "wrote", "path": output.path})
    exit_code = 1 if report.failures else 0
    message = f"{report.status}, kept as {report.export}" if report.export else report.status
    facts = {"event": "ended", "status": report.status, "export": report.export, "exit_code": exit_code}
    log.log(logging.ERROR if exit_code else logging.INFO, "%s", message, extra=facts)


def _log_check(result: CheckResult, *, fails_job: bool) -> None:
    if fails_job:
        level = logging.ERROR
    elif result.status == "not-checked":
        level = logging.INFO
    else:
        level = logging.WARNING
    # Programs read the log, so it keeps the codes of periods and pollutants.
    detail = describe_finding(result.findings[0], as_codes=True) if result.findings else result.note
    facts = {"event": "check", "check": result.id, "status": result.status, "count": result.count}
    log.log(level, "%s %s (%d): %s", result.id, result.status, result.count, detail, extra=facts)
