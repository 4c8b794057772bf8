"""Notices a file that changes while it is read, and so may have given half of each state."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from moves_etl.errors import ChangedError


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


@contextmanager
def unchanged(paths: Iterable[Path]) -> Iterator[None]:
    """The change is also the likelier cause of any error inside."""
    before = {path: _stamp(path) for path in paths if path.is_file()}

    def refuse_change() -> None:
        if changed := [path for path, stamp in before.items() if _stamp(path) != stamp]:
            raise ChangedError(f"{changed[0]} changed while it was read. Run again when it has been written.")

    try:
        yield
    except Exception:
        refuse_change()
        raise
    refuse_change()
