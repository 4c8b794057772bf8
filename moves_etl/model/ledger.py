"""Accounts for mass: read + changed = written + dropped, for each pollutant and period."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

import attrs
import polars as pl

from moves_etl.domain.units import tons_per
from moves_etl.model.dataset import Dataset
from moves_etl.model.shapes import Shape

TOLERANCE = 1e-9
Account = tuple[str, str, str, int]  # pollutant, period, unit, and year or 0
Masses = dict[Account, float]
ACCOUNTS = "accounts"  # the note in which a transform gives its own account of what is not an emission
_BETWEEN_YEARS = "moved between years"


@attrs.frozen
class Entry:
    """A change or a drop. `step` names the transform that made it, where that is one of the user's own."""

    reason: str
    amount: float
    step: str | None = attrs.field(default=None, kw_only=True, eq=False)


@attrs.frozen(kw_only=True)
class LedgerLine:
    """Read + changed = dropped + written. `year` is set where the job holds several, which are never added up."""

    pollutant: str
    period: str
    unit: str
    read: float
    changed: float
    written: float
    dropped: tuple[Entry, ...]
    changes: tuple[Entry, ...]
    year: int | None = None


def sum_in_tons(rows: pl.DataFrame) -> Masses:
    """Totals of what a shape's `mass` gives. What is not a mass, such as energy, stays in its own unit."""
    amount, keys = pl.col("emissions"), ["pollutant", "period", "unit", *{"year"}.intersection(rows.columns)]
    usable = amount if rows["emissions"].is_finite().all() else amount.filter(amount.is_finite())
    summed = rows.group_by(keys, maintain_order=True).agg(usable.sum())
    masses: Masses = defaultdict(float)
    for row in summed.with_columns(tons=tons_per()).iter_rows(named=True):
        unit = "TON" if row["tons"] else row["unit"] or ""
        account = row["pollutant"] or "", row["period"] or "", unit, row.get("year") or 0
        masses[account] += row["emissions"] * (row["tons"] or 1)
    return masses


def weigh(rows: pl.DataFrame, shape: Shape) -> Masses:
    return {} if shape.mass is None or rows.is_empty() else sum_in_tons(shape.mass(rows))


def weigh_batch(batch: Dataset, shape: Shape) -> Masses:
    return weigh(batch["emissions"], shape) if "emissions" in batch else {}


def add_up(parts: Iterable[Mapping[Account, float]]) -> Masses:
    total: Masses = defaultdict(float)
    for part in parts:
        for account, amount in part.items():
            total[account] += amount
    return total


def negate(masses: Masses) -> Masses:
    return {account: -amount for account, amount in masses.items()}


def without_years(masses: Mapping[Account, float]) -> Masses:
    return add_up({(*account[:3], 0): amount} for account, amount in masses.items())


@attrs.frozen(eq=False)
class Change:
    """The rows that a plugin gave to `context.change`."""

    before: pl.DataFrame
    after: pl.DataFrame
    reason: str


@attrs.define
class Declared:
    """What one stage says that it did to the mass, by reason. `step` is the name of a user's own transform."""

    step: str | None = None
    drops: dict[str, Masses] = attrs.field(factory=dict)
    changes: dict[str, Masses] = attrs.field(factory=dict)
    changed_rows: list[Change] = attrs.field(factory=list)
    dropped_rows: list[pl.DataFrame] = attrs.field(factory=list)

    def drop(self, masses: Masses, reason: str) -> None:
        self.drops[reason] = add_up([self.drops.get(reason, {}), masses])

    def change(self, before: Masses, after: Masses, reason: str) -> None:
        self.changes[reason] = add_up([self.changes.get(reason, {}), add_up([after, negate(before)])])

    def adopt(self, other: Declared) -> None:
        for entries, other_entries in ((self.drops, other.drops), (self.changes, other.changes)):
            entries.update(
                {reason: add_up([entries.get(reason, {}), masses]) for reason, masses in other_entries.items()}
            )


@attrs.frozen
class Ledger:
    """The mass as first measured and as it stands now, with what the stages between declared.

    `earlier` has the lines of the source's own ledger in which something was dropped or changed.
    """

    read: Masses
    standing: Masses
    stages: tuple[Declared, ...] = ()
    earlier: tuple[LedgerLine, ...] = ()

    def after(self, declared: Declared, measured: Masses) -> Ledger:
        """The ledger after a step. Giving rows another year, as a projection does, need not be declared."""
        unbalanced = {account for account, _, _ in self.imbalances(declared, measured)}
        gaps = _find_gaps(self._list_terms(declared), measured)
        moved = {
            account: amount - expected for account, expected, amount in gaps if (*account[:3], 0) not in unbalanced
        }
        declared = attrs.evolve(declared, changes={**declared.changes, _BETWEEN_YEARS: moved})
        return Ledger(self.read, measured, (*self.stages, declared), self.earlier)

    def imbalances(self, declared: Declared, measured: Masses) -> list[tuple[Account, float, float]]:
        """The accounts that a stage leaves at another amount than it declared: account, expected, found."""
        return _find_gaps([without_years(term) for term in self._list_terms(declared)], without_years(measured))

    def _list_terms(self, declared: Declared) -> list[Masses]:
        return [self.standing, add_up(declared.changes.values()), negate(add_up(declared.drops.values()))]

    def closed(self, declared: Declared, reason: str) -> tuple[LedgerLine, ...]:
        """The lines with a drop or a change, after a stage that passes all the rest on to a new ledger."""
        passed_on = Declared(changes={reason: negate(add_up(self._list_terms(declared)))})
        lines = Ledger(self.read, {}, (*self.stages, declared, passed_on)).lines()
        return tuple(line for line in lines if line.dropped or any(entry.reason != reason for entry in line.changes))

    def lines(self) -> tuple[LedgerLine, ...]:
        """One line for each account, masses first."""
        several = any(len({account[3] for account in masses} - {0}) > 1 for masses in (self.read, self.standing))
        ledger = self if several else self._without_years()
        accounts = {*ledger.read, *ledger.standing}
        accounts.update(account for stage in ledger.stages for masses in stage.changes.values() for account in masses)
        return (*map(ledger._make_line, sorted(accounts, key=lambda a: (a[2] != "TON", a))), *self.earlier)

    def _without_years(self) -> Ledger:
        def merged(entries: dict[str, Masses]) -> dict[str, Masses]:
            return {reason: without_years(masses) for reason, masses in entries.items() if reason != _BETWEEN_YEARS}

        stages = tuple(Declared(stage.step, merged(stage.drops), merged(stage.changes)) for stage in self.stages)
        return Ledger(without_years(self.read), without_years(self.standing), stages)

    def _make_line(self, account: Account) -> LedgerLine:
        changes = [
            Entry(reason, masses[account], step=stage.step)
            for stage in self.stages
            for reason, masses in stage.changes.items()
            if masses.get(account)
        ]
        drops = [
            Entry(reason, masses[account], step=stage.step)
            for stage in self.stages
            for reason, masses in stage.drops.items()
            if account in masses
        ]
        return LedgerLine(
            pollutant=account[0],
            period=account[1],
            unit=account[2],
            read=self.read.get(account, 0.0),
            changed=sum(entry.amount for entry in changes),
            written=self.standing.get(account, 0.0),
            dropped=tuple(drops),
            changes=tuple(changes),
            year=account[3] or None,
        )


def _find_gaps(terms: list[Masses], measured: Masses) -> list[tuple[Account, float, float]]:
    gaps = []
    for account in sorted(set(measured).union(*terms)):
        amounts, measured_amount = [term.get(account, 0.0) for term in terms], measured.get(account, 0.0)
        if abs(sum(amounts) - measured_amount) > TOLERANCE * max(abs(measured_amount), *map(abs, amounts)):
            gaps.append((account, sum(amounts), measured_amount))
    return gaps


def make_count_lines(rows: pl.DataFrame) -> tuple[LedgerLine, ...]:
    """A plugin's own account of what is not an emission, such as the miles that it multiplied by rates.

    A name has one row, or one for each reason why some of it was dropped.
    """
    accounts = rows.group_by("name", "unit", "read", "written", maintain_order=True).agg("reason", "dropped")
    return tuple(
        LedgerLine(
            pollutant=row["name"],
            period="GIVEN",
            unit=row["unit"],
            read=row["read"],
            changed=0.0,
            written=row["written"],
            dropped=tuple(Entry(*drop) for drop in zip(row["reason"], row["dropped"], strict=True) if drop[1]),
            changes=(),
        )
        for row in accounts.iter_rows(named=True)
    )
