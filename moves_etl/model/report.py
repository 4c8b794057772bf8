"""The report: one value that the terminal summary and every report file render."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, get_args, get_origin, get_type_hints

import attrs
import polars as pl

from moves_etl.errors import MovesEtlError
from moves_etl.model.check import Level
from moves_etl.model.display import report_html
from moves_etl.model.ledger import LedgerLine

FORMAT = 1
_SHOWN = 8
Status = Literal["passed", "blocked", "failed", "unchanged"]
CheckStatus = Literal["passed", "failed", "waived", "not-applicable", "not-checked", "errored"]
WaiverOrigin = Literal["pipeline", "command", "environment"]


@attrs.frozen(kw_only=True)
class Finding:
    """One breach of a check. `waived` holds the waiver's reason."""

    message: str
    level: Level = "critical"
    remedy: str = ""
    value: str | None = None
    county: str | None = None
    scc: str | None = None
    period: str | None = None
    pollutant: str | None = None
    source: str | None = None
    waived: str | None = None


@attrs.frozen
class Waiver:
    """Lets a check's findings pass: all of them, or those of some counties or SCCs.

    `by` is who gave it, if anyone is named. A library call's waiver has the `origin` of a command's.
    """

    id: str
    reason: str
    counties: tuple[str, ...] = ()
    sccs: tuple[str, ...] = ()
    by: str | None = None
    origin: WaiverOrigin | None = None

    def covers(self, rows: pl.DataFrame) -> pl.Expr:
        covered = pl.lit(True)
        for column, codes in (("county", self.counties), ("scc", self.sccs)):
            if codes:
                covered &= pl.col(column).is_in(codes).fill_null(False) if column in rows.columns else False
        return covered


@attrs.frozen(kw_only=True)
class EarlierWaiver:
    """A waiver that is no longer in force, with the name of the `export` that needed it."""

    id: str
    reason: str
    export: str
    counties: tuple[str, ...] = ()
    sccs: tuple[str, ...] = ()
    by: str | None = None
    origin: WaiverOrigin | None = None


@attrs.frozen(kw_only=True)
class CheckResult:
    """How one check ended. `count` is all its findings, listed or not, and `waived` those that a waiver covers."""

    id: str
    name: str
    level: Level
    status: CheckStatus
    blocks: bool = False
    examined: int = 0
    count: int = 0
    waived: int = 0
    findings: tuple[Finding, ...] = ()
    note: str = ""
    waivers: tuple[Waiver, ...] = ()
    level_set_by_user: bool = False

    @property
    def headline(self) -> str:
        return self.findings[0].message if self.findings else self.note


@attrs.frozen(kw_only=True)
class Written:
    """One output, with the ledger of the writer that made it."""

    path: str
    writer: str
    ledger: tuple[LedgerLine, ...] = ()


@attrs.frozen(kw_only=True, repr=False)
class Report:
    """How a job ended. `ledger` is that of the first writer, and `shape` that of the data as last checked.

    Where the job publishes, `export` names this run's folder and `previous_export` that of the last good one before.
    `earlier_waivers` let an export through that this one was compared with, or one before that.
    `run_by` is the login name of the account that ran the job.
    """

    status: Status
    created: str
    sources: tuple[str, ...] = ()
    profiles: tuple[str, ...] = ()
    checks: tuple[CheckResult, ...] = ()
    ledger: tuple[LedgerLine, ...] = ()
    outputs: tuple[Written, ...] = ()
    notices: tuple[str, ...] = ()
    error: str | None = None
    export: str | None = None
    previous_export: str | None = None
    shape: str | None = None
    submission_type: str | None = None
    agency: str | None = None
    pipeline: str | None = None
    earlier_waivers: tuple[EarlierWaiver, ...] = ()
    dry_run: bool = False
    run_by: str | None = None

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{count} {status}" for status, count in Counter(check.status for check in self.checks).items()
        )
        faults = sorted(
            (check for check in self.checks if check.blocks or check.status == "failed"),
            key=lambda check: not check.blocks,
        )
        lines = [
            f"{'blocks' if check.blocks else 'warns'}: {check.id} ({check.count:,}) {check.headline[:200]}"
            for check in faults
        ]
        lines += [f"wrote: {output.path}" for output in self.outputs]
        lines += [f"note: {notice[:200]}" for notice in self.notices]
        lines = [f"error: {self.error}", *lines] if self.error else lines
        more = [f"... and {len(lines) - _SHOWN} more in .checks, .outputs and .notices"] if len(lines) > _SHOWN else []
        return "\n  ".join([f"<Report {self.status}; checks: {counts or 'none'}", *lines[:_SHOWN], *more]) + ">"

    def _repr_html_(self) -> str:
        return report_html(self)

    @property
    def failures(self) -> tuple[CheckResult, ...]:
        """The checks for which a command exits 1: those that block, and any that lets it write, as a budget does."""
        return tuple(
            check for check in self.checks if check.blocks or (check.level == "critical" and check.status == "failed")
        )

    def check(self, id: str) -> CheckResult:
        """One check's result, by ID."""
        return {result.id: result for result in self.checks}[id]

    def to_dict(self) -> Mapping[str, Any]:
        """The report as the JSON file holds it."""
        return {"format": FORMAT, **attrs.asdict(self)}


def load_report(saved: Mapping[str, Any]) -> Report:
    """The report that `to_dict` gave. Keys that this release does not know are passed over."""
    report: Report = _rebuild(Report, saved)
    return report


def _rebuild(kind: Any, value: Any) -> Any:
    if get_origin(kind) is tuple:
        return tuple(_rebuild(get_args(kind)[0], item) for item in value)
    if not attrs.has(kind):
        return value
    return kind(**{name: _rebuild(hint, value[name]) for name, hint in _hints(kind).items() if name in value})


_hints = cache(get_type_hints)


class BlockedError(MovesEtlError):
    """Checks stopped the job. `report` says which."""

    exit_code = 1

    def __init__(self, report: Report) -> None:
        reasons = [f"{check.id}: {check.headline}" for check in report.checks if check.blocks]
        super().__init__("\n".join(["Blocked by checks; nothing was written.", *reasons]))
        self.report = report

    def __reduce__(self) -> tuple[type[BlockedError], tuple[Report]]:
        return BlockedError, (self.report,)
