"""Adds up one check's findings over the batches."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import UNPARSED
from moves_etl.errors import redact
from moves_etl.model.check import Check, Level
from moves_etl.model.dataset import Dataset
from moves_etl.model.places import place_of
from moves_etl.model.report import CheckResult, CheckStatus, Finding, Waiver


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
        lowered = level == "critical" and "level" in rows.columns and not self.level_set_by_user
        reasons = [pl.when(waiver.covers(rows)).then(pl.lit(waiver.reason)) for waiver in self.waivers]
        rows = rows.with_columns(
            level=pl.when(pl.col("level") == "warning").then("level").otherwise(pl.lit(level))
            if lowered
            else pl.lit(level),
            _waived=pl.coalesce(*reasons, pl.lit(None, pl.String)),
        )
        group = pl.when(pl.col("_waived").is_null()).then("level").otherwise(pl.lit("waived"))
        for name, listed in self.listed.items():
            found = rows.filter(group == name)
            self.counts[name] += int(found["stands_for"].sum()) if "stands_for" in found.columns else found.height
            shown = found if self.limit is None else found.head(max(self.limit - len(listed), 0))
            shown = shown[[name for name in shown.columns if {name, name.removesuffix(UNPARSED)} & self._used]]
            listed.extend(self._finding(row, data) for row in shown.iter_rows(named=True))

    @property
    def _used(self) -> set[str | None]:
        """The columns that a finding is made of."""
        return {*attrs.fields_dict(Finding), "line", "_waived", self.check.field, *self._named}

    @cached_property
    def _named(self) -> set[str]:
        return {"value", *re.findall(r"\{(\w+)", self.check.message)}

    def _finding(self, row: Mapping[str, Any], data: Dataset) -> Finding:
        field = self.check.field
        value = row.get("value")
        if value is None and field:
            value = row.get(field + UNPARSED) or row.get(field)
        words = {name: _word(row[name]) for name in self._named if name in row} | {"value": _word(value)}
        return Finding(
            message=redact(row.get("message") or self.check.message.format_map(words) or self.check.name),
            level=row["level"],
            remedy=row.get("remedy") or self.check.remedy,
            value=None if value is None else str(words["value"]),
            source=place_of(row, field, data),
            waived=row["_waived"],
            **{name: row.get(name) for name in ("county", "scc", "period", "pollutant")},
        )

    def result(self, strict: bool) -> CheckResult:
        critical, warnings, waived = self.counts.values()
        count = critical + warnings + waived
        status: CheckStatus = "passed" if self.examined else "not-applicable"
        excused = any(not (waiver.counties or waiver.sccs) for waiver in self.waivers)
        if self.error:
            status = "errored"
        elif critical or warnings:
            status = "failed"
        elif self.not_checked:
            status = "waived" if excused else "not-checked"
        elif waived:
            status = "waived"
        doubted = status in ("failed", "not-checked")
        return CheckResult(
            id=self.check.id,
            name=self.check.name,
            level="critical" if critical else "warning" if warnings else self.level,
            status=status,
            blocks=bool(self.error) or (self.check.blocks and bool(critical or (strict and doubted))),
            examined=self.examined,
            count=count,
            waived=waived,
            findings=tuple(finding for listed in self.listed.values() for finding in listed)[: self.limit],
            note=self.error or self.not_checked or "",
            waivers=self.waivers,
            level_set_by_user=self.level_set_by_user,
        )


class _Number(float):
    """A float that reads well in a message unless the message gives a format."""

    def __format__(self, spec: str) -> str:
        return format(float(self), spec or ".10g")

    def __str__(self) -> str:
        return format(self)


def _word(item: Any) -> Any:
    if isinstance(item, list):
        return ", ".join(map(str, item))
    return "(none)" if item is None else _Number(item) if isinstance(item, float) else item
