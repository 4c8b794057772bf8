"""Adds up one check's findings over the batches."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import UNPARSED
from moves_etl.errors import redact
from moves_etl.model.check import Check, Level
from moves_etl.model.dataset import Dataset
from moves_etl.model.places import locate_cell
from moves_etl.model.report import CheckResult, CheckStatus, Finding, Waiver

_SEVERITY = ("not-applicable", "passed", "waived", "not-checked", "failed", "errored")


@attrs.define
class Tally:
    check: Check
    level: Level
    level_set_by_user: bool
    waivers: tuple[Waiver, ...]
    limit: int | None
    examined: int = 0
    counts: dict[str, int] = attrs.field(factory=lambda: {"critical": 0, "warning": 0, "waived": 0})
    listed: dict[str, list[Finding]] = attrs.field(factory=lambda: {"critical": [], "warning": [], "waived": []})
    not_checked: str | None = None
    error: str | None = None

    def add(self, rows: pl.DataFrame, data: Dataset, level: Level) -> None:
        """Count all the offending rows, and list those that fit under the limit."""
        if rows.is_empty():
            return
        row_level = pl.lit(level)
        if (
            level == "critical" and "level" in rows.columns and not self.level_set_by_user
        ):  # a row may lower its own level
            row_level = pl.when(pl.col("level") == "warning").then("level").otherwise(row_level)
        reasons = [pl.when(waiver.covers(rows)).then(pl.lit(waiver.reason)) for waiver in self.waivers]
        rows = rows.with_columns(level=row_level, _waived=pl.coalesce(*reasons, pl.lit(None, pl.String)))
        kind = pl.when(pl.col("_waived").is_null()).then("level").otherwise(pl.lit("waived"))
        for name, listed in self.listed.items():
            self._add_kind(name, listed, rows.filter(kind == name), data)

    def _add_kind(self, kind: str, listed: list[Finding], rows: pl.DataFrame, data: Dataset) -> None:
        self.counts[kind] += int(rows["stands_for"].sum()) if "stands_for" in rows.columns else rows.height
        if self.limit is not None:
            rows = rows.head(max(self.limit - len(listed), 0))
        used = self._used_columns
        rows = rows[[name for name in rows.columns if name in used or name.removesuffix(UNPARSED) in used]]
        listed.extend(self._make_finding(row, data) for row in rows.iter_rows(named=True))

    @property
    def _used_columns(self) -> set[str | None]:
        """The columns that a finding is made of."""
        return {*attrs.fields_dict(Finding), "line", "_waived", self.check.field, *self._message_columns}

    @cached_property
    def _message_columns(self) -> set[str]:
        return {"value", *re.findall(r"\{(\w+)", self.check.message)}

    def _make_finding(self, row: Mapping[str, Any], data: Dataset) -> Finding:
        field = self.check.field
        value = row.get("value")
        if value is None and field:
            value = row.get(field + UNPARSED) or row.get(field)
        words = {name: _format_value(row[name]) for name in self._message_columns if name in row} | {
            "value": _format_value(value)
        }
        return Finding(
            message=redact(row.get("message") or self.check.message.format_map(words) or self.check.name),
            level=row["level"],
            remedy=row.get("remedy") or self.check.remedy,
            value=None if value is None else str(words["value"]),
            source=locate_cell(row, field, data),
            waived=row["_waived"],
            **{name: row.get(name) for name in ("county", "scc", "period", "pollutant")},
        )

    def result(self, strict: bool) -> CheckResult:
        critical, warnings, waived = self.counts.values()
        count = critical + warnings + waived
        status: CheckStatus = "passed" if self.examined else "not-applicable"
        is_wholly_waived = any(not (waiver.counties or waiver.sccs) for waiver in self.waivers)
        if self.error:
            status = "errored"
        elif critical or warnings:
            status = "failed"
        elif self.not_checked:
            status = "waived" if is_wholly_waived else "not-checked"
        elif waived:
            status = "waived"
        level = self.level
        if critical or warnings:
            level = "critical" if critical else "warning"
        fails = critical > 0 or (strict and status in ("failed", "not-checked"))
        return CheckResult(
            id=self.check.id,
            name=self.check.name,
            level=level,
            status=status,
            blocks=bool(self.error) or (self.check.blocks and fails),
            examined=self.examined,
            count=count,
            waived=waived,
            findings=tuple(finding for listed in self.listed.values() for finding in listed)[: self.limit],
            note=self.error or self.not_checked or "",
            waivers=self.waivers,
            level_set_by_user=self.level_set_by_user,
        )


def merge_results(results: Iterable[CheckResult]) -> tuple[CheckResult, ...]:
    """One result for each check: its worst, with the findings of all."""
    merged: dict[str, CheckResult] = {}
    for result in results:
        earlier = merged.setdefault(result.id, result)
        if earlier is not result:
            new_findings = [finding for finding in result.findings if finding not in earlier.findings]
            merged[result.id] = attrs.evolve(
                max(earlier, result, key=_rank_severity),
                findings=(*earlier.findings, *new_findings),
                count=max(earlier.count + len(new_findings), result.count),
            )
    return tuple(merged.values())


def _rank_severity(result: CheckResult) -> tuple[bool, int, bool]:
    return result.blocks, _SEVERITY.index(result.status), result.level == "critical"


class _Number(float):
    """A float that reads well in a message unless the message gives a format."""

    def __format__(self, spec: str) -> str:
        return format(float(self), spec or ".10g")

    def __str__(self) -> str:
        return format(self)


def _format_value(item: Any) -> Any:
    if isinstance(item, list):
        return ", ".join(map(str, item))
    if isinstance(item, float):
        return _Number(item)
    return "(none)" if item is None else item
