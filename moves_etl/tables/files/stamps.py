"""Notices a file that changes while it is read, and so may have given half of each state."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from moves_etl.errors import ChangedError


def _read_stamp(path: Path) -> tuple[int, int, int] | None:
    """What changes when a file is written or replaced. None if it is gone."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


@contextmanager
def refuse_changes(paths: Iterable[Path]) -> Iterator[None]:
    """Stop if one of the files changes during the block. That error replaces any other, as its likely cause."""
    stamps_before = {path: _read_stamp(path) for path in paths if path.is_file()}

    def refuse_change() -> None:
        for path, stamp in stamps_before.items():
            if _read_stamp(path) != stamp:
                raise ChangedError(f"{path} changed while it was read. Run again when it has been written.")

    try:
        yield
    except Exception:
        refuse_change()
        raise
    refuse_change()
