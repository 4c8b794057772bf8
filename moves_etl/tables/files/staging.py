"""Staged writes: files appear under their names only when all of them are whole."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from moves_etl.errors import InputError, PluginError, from_os_error
from moves_etl.tables.files.folders import replace, working_folder

_PREFIX = ".moves-etl-"


class Output:
    """Where a writer writes. It may make a folder at `path`, or use `sibling` for several files."""

    def __init__(self, staging: Staging, target: Path | str) -> None:
        self._staging = staging
        self._target = target
        self._staged: dict[Path, Path] = {}
        self._addressed = False

    @property
    def url(self) -> str | None:
        """The database URL, where the user gave one in place of a path."""
        self._addressed = True
        return self._target if isinstance(self._target, str) else None

    @property
    def path(self) -> Path:
        """A temporary path with the output's own name."""
        return self.sibling("")

    def sibling(self, label: str) -> Path:
        """A temporary path for a further file, named NAME-LABEL with the output's file extension."""
        if isinstance(self._target, str):
            raise InputError(f"{self._target}: this writer makes a file. Give it a path, not a URL.")
        target = _labeled(self._target, label)
        if target not in self._staged:
            self._staged[target] = self._staging.reserve(target)
        return self._staged[target]


def _labeled(path: Path, label: str) -> Path:
    safe = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in label)
    ending = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    return path.with_name(f"{path.name.removesuffix(ending)}-{safe}{ending}") if label else path


class Staging(ExitStack):
    """Collects files in hidden folders beside their targets, and moves them all into place or none.

    `guard` is given each target and its staged file before anything is moved, and may raise.
    """

    def __init__(self, guard: Callable[[Path, Path], None] = lambda target, staged: None) -> None:
        super().__init__()
        self._guard = guard
        self._folders: dict[Path, Path] = {}
        self._files: dict[Path, Path] = {}

    def output(self, target: Path | str, label: str = "") -> Output:
        return Output(self, _labeled(target, label) if isinstance(target, Path) else target)

    def targets(self, output: Output, culprit: str) -> list[Path | str]:
        """The names that an output's files will have."""
        made: list[Path | str] = [target for target, staged in output._staged.items() if staged.exists()]
        if isinstance(output._target, str) and not output._addressed:
            raise PluginError(f"{culprit} wrote nothing: it never asked for output.url.")
        if isinstance(output._target, Path) and not any(map(_has_content, output._staged.values())):
            raise PluginError(f"{culprit} wrote no file to output.path, or an empty one.")
        return made or [output._target]

    def reserve(self, target: Path) -> Path:
        final = target.resolve()
        if final in self._files:
            raise InputError(f"{target} is named as an output twice. Give each output its own name.")
        if final.parent not in self._folders:
            try:
                final.parent.mkdir(parents=True, exist_ok=True)
                self._folders[final.parent] = self.enter_context(working_folder(final.parent, _PREFIX))
            except OSError as error:
                raise from_os_error(error, target) from error
        self._files[final] = self._folders[final.parent] / final.name
        return self._files[final]

    def commit(self) -> None:
        moves = [pair for target, staged in self._files.items() if staged.exists() for pair in _files(staged, target)]
        for staged, target in moves:
            if target.is_dir():
                raise InputError(f"{target} is a folder. Give the output another name.")
            self._guard(target, staged)
            flush(staged)
        with ExitStack() as undo:
            for number, (staged, target) in enumerate(moves, 1):
                try:
                    _move(staged, target, undo, last=number == len(moves))
                except OSError as error:
                    raise from_os_error(error, target) from error
            undo.pop_all()


@contextmanager
def staged_files() -> Iterator[Callable[[Path], Path]]:
    """For a command that writes files: gives each target a temporary path, and at the end moves all or none."""
    with Staging() as staging:
        yield staging.reserve
        staging.commit()


def _has_content(path: Path) -> bool:
    return any(file.is_file() and file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]))


def _files(staged: Path, target: Path) -> list[tuple[Path, Path]]:
    if not staged.is_dir() or not target.exists():
        return [(staged, target)]
    # An older file in that folder would be read as part of this output, and it is not ours to delete.
    names = {path.name for path in staged.iterdir()}
    if not target.is_dir() or any(path.name not in names for path in target.iterdir()):
        raise InputError(f"{target} holds other files than this job writes. Give the output a new or empty folder.")
    return [(staged / name, target / name) for name in sorted(names)]


def _move(staged: Path, target: Path, undo: ExitStack, *, last: bool) -> None:
    """Replace the target in one step, and keep a way back in case a later file cannot be moved."""
    older = staged.with_name(f"{staged.name}.older") if target.exists() else None
    if older and not last:
        try:
            older.hardlink_to(target)
        except OSError:
            shutil.copy2(target, older)
    replace(staged, target)
    if not last:
        undo.callback(lambda: replace(older, target) if older else replace(target, staged))


def flush(path: Path) -> None:
    """Force a file, or all the files of a folder, to disk."""
    for file in [found for found in path.rglob("*") if found.is_file()] if path.is_dir() else [path]:
        with file.open("rb+") as handle:
            os.fsync(handle.fileno())
