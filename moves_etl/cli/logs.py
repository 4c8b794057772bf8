"""The log of an unattended run, as plain lines or as one JSON object a line, on standard error."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from moves_etl.cli.terminal import placed
from moves_etl.errors import redact

if TYPE_CHECKING:
    from moves_etl.model.report import Report

log = logging.getLogger("moves_etl")
_FACTS = ("source", "check", "count", "path", "status", "export", "exit_code")


class _Lines(logging.Formatter):
    def __init__(self, form: str) -> None:
        super().__init__()
        self._form = form

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        event, message = getattr(record, "event", "message"), redact(record.getMessage())
        if self._form == "plain":
            return f"{time} {record.levelname} {event}: {' '.join(message.split())}"
        facts = {name: getattr(record, name) for name in _FACTS if hasattr(record, name)}
        return json.dumps(
            {"time": time, "level": record.levelname.lower(), "event": event, "message": message, **facts}
        )


@contextmanager
def logging_as(form: str, quiet: bool) -> Iterator[None]:
    handler, level = logging.StreamHandler(sys.stderr), log.level
    handler.setFormatter(_Lines(form))
    log.addHandler(handler)
    log.setLevel(logging.ERROR if quiet else logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def log_failure(message: str, exit_code: int) -> None:
    log.error("%s", message, extra={"event": "ended", "status": "failed", "exit_code": exit_code})


def log_outcome(report: Report) -> None:
    for notice in report.notices:
        log.info("%s", notice, extra={"event": "notice"})
    for check in report.checks:
        if check.blocks or check.status in ("failed", "waived", "not-checked"):
            lesser = logging.INFO if check.status == "not-checked" else logging.WARNING
            level = logging.ERROR if check in report.failures else lesser
            facts = {"event": "check", "check": check.id, "status": check.status, "count": check.count}
            first = placed(check.findings[0]) if check.findings else check.note
            log.log(level, "%s %s (%d): %s", check.id, check.status, check.count, first, extra=facts)
    for output in report.outputs:
        log.info("Wrote %s", output.path, extra={"event": "wrote", "path": output.path})
    blocked = bool(report.failures)
    facts = {"event": "ended", "status": report.status, "export": report.export, "exit_code": int(blocked)}
    words = f"{report.status}, kept as {report.export}" if report.export else report.status
    log.log(logging.ERROR if blocked else logging.INFO, "%s", words, extra=facts)
