"""The user's own names for columns, which hold for every table that a job opens."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
    """`names` maps the user's folded headings to ours. `used` collects those of the user's that some table had."""

    names: Mapping[str, str] = attrs.field(factory=dict)
    used: set[str] = attrs.field(factory=set)

    def rename(self, headings: Sequence[str]) -> list[str]:
        """The headings under our names. A column that already had such a name is marked as replaced."""
        renamed = self.names.keys() & map(fold, headings)
        self.used.update(renamed)
        taken_names = {fold(self.names[heading]) for heading in renamed} - {REMARK}
        new_headings = []
        for heading in headings:
            if our_name := self.names.get(fold(heading)):
                new_headings.append(our_name)
            elif fold(heading) in taken_names:
                new_headings.append(f"{heading} {REPLACED}")
            else:
                new_headings.append(heading)
        return new_headings


RENAMING: ContextVar[Renaming | None] = ContextVar("renaming", default=None)


@contextmanager
def rename_columns(options: ColumnOptions) -> Iterator[Renaming]:
    """Apply the user's names to every table that is opened inside the block."""
    active = Renaming({fold(theirs): ours.strip() for theirs, ours in options.names.items()})
    token = RENAMING.set(active)
    try:
        yield active
    finally:
        RENAMING.reset(token)
