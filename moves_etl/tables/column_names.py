"""The user's own names for columns, which hold for every table that a job opens."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import attrs

from moves_etl.domain.fields import fold
from moves_etl.domain.options import Options, option

REMARK = "remark"  # the name by which a user says that a column is not to be read
REPLACED = "(replaced)"


@attrs.frozen(kw_only=True)
class ColumnOptions(Options):
    """What the columns of the user's tables are called."""

    name = "columns"
    names: Mapping[str, str] = option({}, "Your names of columns and ours, as Cnty=county,Amount=emissions,Old=remark.")


@attrs.frozen
class Renaming:
    """Our name by the user's, folded, and those of the user's that some table had."""

    names: Mapping[str, str] = attrs.field(factory=dict)
    used: set[str] = attrs.field(factory=set)

    def of(self, columns: tuple[str, ...]) -> tuple[str, ...]:
        """A column that has one of our names already gives way to the user's choice for it."""
        mapped = self.names.keys() & map(fold, columns)
        self.used.update(mapped)
        taken = {fold(self.names[name]) for name in mapped} - {REMARK}
        return tuple(self.names.get(fold(c)) or (f"{c} {REPLACED}" if fold(c) in taken else c) for c in columns)


RENAMING: ContextVar[Renaming | None] = ContextVar("renaming", default=None)


@contextmanager
def renaming(options: ColumnOptions) -> Iterator[Renaming]:
    token = RENAMING.set(own := Renaming({fold(theirs): ours.strip() for theirs, ours in options.names.items()}))
    try:
        yield own
    finally:
        RENAMING.reset(token)
