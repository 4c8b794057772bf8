"""A source: a file, a folder or a database URL."""

from __future__ import annotations

import re
from pathlib import Path

import attrs

from moves_etl.domain.wording import printable
from moves_etl.errors import redact


def is_url(text: str) -> bool:
    return re.match(r"[a-zA-Z][\w+]+://", text) is not None


def _default_label(source: Source) -> str:
    return redact(source.location)


@attrs.frozen
class Source:
    """Something to read.

    `label` names it in messages and run IDs, and holds no password. A reader's `arrange` may set `part`, such as one
    database in a zip, and `companions`, the further files that belong to it. Where the job summarizes, it may
    make a source of each `scenario` that a table names.
    """

    location: str = attrs.field(repr=False)
    label: str = attrs.field(default=attrs.Factory(_default_label, takes_self=True), converter=printable)
    part: str = ""
    companions: tuple[Path, ...] = ()
    scenario: str | None = attrs.field(default=None, kw_only=True)

    @property
    def path(self) -> Path | None:
        """The file or folder, or None for a URL."""
        return None if is_url(self.location) else Path(self.location)

    def head(self, size: int = 4096) -> bytes:
        """A file's first bytes; nothing for a folder or a URL."""
        if self.path is None or not self.path.is_file():
            return b""
        with self.path.open("rb") as file:
            return file.read(size)
