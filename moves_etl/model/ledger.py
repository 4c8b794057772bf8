"""Accounts for mass: read + changed = written + dropped, for each pollutant and period."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

import attrs
import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.masses import tons_per
from moves_etl.model.shapes import Shape

TOLERANCE = 1e-9
Account = tuple[str, str, str]  # pollutant, period, unit
Masses = dict[Account, float]


@attrs.frozen
class Entry:
    reason: str
    amount: float


@attrs.frozen(kw_only=True)
class LedgerLine:
    pollutant: str
    period: str
    unit: str
    read: float
    changed: float
    written: float
    dropped: tuple[Entry, ...]
    changes: tuple[Entry, ...]


def weigh(rows: pl.DataFrame, shape: Shape) -> Masses:
    """Totals in short tons. What is no mass, such as energy, stays in its own unit."""
    if shape.mass is None or rows.is_empty():
        return {}
    amount = pl.col("emissions")
    totals = shape.mass(rows).group_by("pollutant", "period", "unit", maintain_order=True)
    summed = totals.agg(amount.filter(amount.is_finite()).sum()).with_columns(tons=tons_per())
    masses: Masses = defaultdict(float)
    for pollutant, period, unit, total, tons in summed.iter_rows():
        masses[pollutant or "", period or "", "TON" if tons else unit or ""] += total * (tons or 1)
    return masses


def add_up(parts: Iterable[Mapping[Account, float]]) -> Masses:
    total: Masses = defaultdict(float)
    for part in parts:
        for account, amount in part.items():
            total[account] += amount
    return total


def weigh_batch(batch: Dataset, shape: Shape) -> Masses:
    return weigh(batch["emissions"], shape) if "emissions" in batch else {}


@attrs.define
class Declared:
    """What one stage says that it did to the mass, by reason."""

    drops: dict[str, Masses] = attrs.field(factory=dict)
    changes: dict[str, Masses] = attrs.field(factory=dict)

    def drop(self, masses: Masses, reason: str) -> None:
        self.drops[reason] = add_up([self.drops.get(reason, {}), masses])

    def adopt(self, other: Declared) -> None:
        for own, given in ((self.drops, other.drops), (self.changes, other.changes)):
            own.update({reason: add_up([own.get(reason, {}), masses]) for reason, masses in given.items()})

    def change(self, before: Masses, after: Masses, reason: str) -> None:
        removed = {account: -amount for account, amount in before.items()}
        self.changes[reason] = add_up([self.changes.get(reason, {}), add_up([after, removed])])


@attrs.frozen
class Ledger:
    """The mass as first measured and as it stands now, with what the stages between declared."""

    read: Masses
    standing: Masses
    stages: tuple[Declared, ...] = ()

    def after(self, declared: Declared, measured: Masses) -> Ledger:
        return Ledger(self.read, measured, (*self.stages, declared))

    def imbalances(self, declared: Declared, measured: Masses) -> list[tuple[Account, float, float]]:
        """The accounts that a stage leaves at another amount than it declared: account, expected, found."""
        changed, dropped = add_up(declared.changes.values()), add_up(declared.drops.values())
        wrong = []
        for account in sorted({*self.standing, *changed, *dropped, *measured}):
            terms = [self.standing.get(account, 0.0), changed.get(account, 0.0), -dropped.get(account, 0.0)]
            found = measured.get(account, 0.0)
            if abs(sum(terms) - found) > TOLERANCE * max(abs(found), *map(abs, terms)):
                wrong.append((account, sum(terms), found))
        return wrong

    def lines(self) -> tuple[LedgerLine, ...]:
        """One line for each account, masses first."""
        accounts = {*self.read, *self.standing}
        accounts.update(account for stage in self.stages for masses in stage.changes.values() for account in masses)
        return tuple(self._line(account) for account in sorted(accounts, key=lambda a: (a[2] != "TON", a)))

    def _line(self, account: Account) -> LedgerLine:
        changes = tuple(Entry(r, m[account]) for s in self.stages for r, m in s.changes.items() if m.get(account))
        return LedgerLine(
            pollutant=account[0],
            period=account[1],
            unit=account[2],
            read=self.read.get(account, 0.0),
            changed=sum(entry.amount for entry in changes),
            written=self.standing.get(account, 0.0),
            dropped=tuple(Entry(r, m[account]) for s in self.stages for r, m in s.drops.items() if account in m),
            changes=changes,
        )


def counted_lines(rows: pl.DataFrame) -> tuple[LedgerLine, ...]:
    """A reader's own account of what is no emission, such as the miles that it multiplied by rates."""
    return tuple(
        LedgerLine(
            pollutant=row["name"],
            period="GIVEN",
            unit=row["unit"],
            read=row["read"],
            changed=0.0,
            written=row["written"],
            dropped=(Entry(row["reason"], row["dropped"]),) if row["dropped"] else (),
            changes=(),
        )
        for row in rows.iter_rows(named=True)
    )
