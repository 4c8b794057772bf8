"""Staged writes: files appear under their names only when all of them are whole."""

from __future__ import annotations

import os
import re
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
        self._staged_by_target: dict[Path, Path] = {}
        self._was_asked_for_url = False

    @property
    def url(self) -> str | None:
        """The database URL, where the user gave one in place of a path."""
        self._was_asked_for_url = True
        return self._target if isinstance(self._target, str) else None

    @property
    def path(self) -> Path:
        """A temporary path with the output's own name."""
        return self.sibling("")

    def sibling(self, label: str) -> Path:
        """A temporary path for a further file, named NAME-LABEL with the output's file extension."""
        if isinstance(self._target, str):
            raise InputError(f"{self._target}: this form of output is a file. Give it a path, not a URL.")
        target = _add_label(self._target, label)
        if target not in self._staged_by_target:
            self._staged_by_target[target] = self._staging.reserve(target)
        return self._staged_by_target[target]


class Staging(ExitStack):
    """Collects files in hidden folders beside their targets, and moves them all into place or none.

    `guard` is given each target and its staged file before anything is moved, and may raise.
    """

    def __init__(self, guard: Callable[[Path, Path], None] = lambda target, staged: None) -> None:
        super().__init__()
        self._guard = guard
        self._hidden_folder_by_parent: dict[Path, Path] = {}
        self._staged_by_target: dict[Path, Path] = {}

    def output(self, target: Path | str, label: str = "") -> Output:
        return Output(self, _add_label(target, label) if isinstance(target, Path) else target)

    def targets(self, output: Output, culprit: str) -> list[Path | str]:
        """The names that an output's files will have, or its URL. If there is none, the error blames the `culprit`."""
        if isinstance(output._target, str):
            if not output._was_asked_for_url:
                raise PluginError(f"{culprit} wrote nothing: it never asked for output.url.")
            return [output._target]
        if not any(map(_has_content, output._staged_by_target.values())):
            raise PluginError(f"{culprit} wrote no file to output.path, or an empty one.")
        return [target for target, staged in output._staged_by_target.items() if staged.exists()]

    def reserve(self, target: Path) -> Path:
        """The temporary path at which to write the target."""
        full_target = target.resolve()
        if full_target in self._staged_by_target:
            raise InputError(f"{target} is named as an output twice. Give each output its own name.")
        parent = full_target.parent
        if parent not in self._hidden_folder_by_parent:
            try:
                parent.mkdir(parents=True, exist_ok=True)
                self._hidden_folder_by_parent[parent] = self.enter_context(working_folder(parent, _PREFIX))
            except OSError as error:
                raise from_os_error(error, target) from error
        staged = self._hidden_folder_by_parent[parent] / full_target.name
        self._staged_by_target[full_target] = staged
        return staged

    def commit(self) -> None:
        """Move every staged file into place. If one move fails, the earlier ones are undone."""
        moves = []
        for target, staged in self._staged_by_target.items():
            if staged.exists():
                moves += _plan_moves(staged, target)
        for staged, target in moves:
            if target.is_dir():
                raise InputError(f"{target} is a folder. Give the output another name.")
            self._guard(target, staged)
            flush(staged)
        with ExitStack() as undo:
            for number, (staged, target) in enumerate(moves, 1):
                try:
                    if number == len(moves):  # nothing can fail after the last move
                        replace(staged, target)
                    else:
                        _replace_with_undo(staged, target, undo)
                except OSError as error:
                    raise from_os_error(error, target) from error
            undo.pop_all()


@contextmanager
def staged_files() -> Iterator[Callable[[Path], Path]]:
    """For a command that writes files: gives each target a temporary path, and at the end moves all or none."""
    with Staging() as staging:
        yield staging.reserve
        staging.commit()


def flush(path: Path) -> None:
    """Force a file, or all the files of a folder, to disk."""
    for file in _list_files(path):
        with file.open("rb+") as handle:
            os.fsync(handle.fileno())


def _add_label(path: Path, label: str) -> Path:
    """`out.csv.gz` becomes `out-LABEL.csv.gz`."""
    if not label:
        return path
    safe_label = re.sub(r"[^\w-]", "_", label)
    ending = path.suffix
    if ending.lower() == ".gz":
        ending = "".join(path.suffixes[-2:])
    return path.with_name(f"{path.name.removesuffix(ending)}-{safe_label}{ending}")


def _list_files(path: Path) -> list[Path]:
    if path.is_dir():
        return [file for file in path.rglob("*") if file.is_file()]
    return [path]


def _has_content(path: Path) -> bool:
    return any(file.is_file() and file.stat().st_size for file in _list_files(path))


def _plan_moves(staged: Path, target: Path) -> list[tuple[Path, Path]]:
    """A folder moves whole, unless its target exists. Then its files move one by one."""
    if not staged.is_dir() or not target.exists():
        return [(staged, target)]
    # An older file in that folder would be read as part of this output, and it is not ours to delete.
    names = {path.name for path in staged.iterdir()}
    if not target.is_dir() or any(path.name not in names for path in target.iterdir()):
        raise InputError(f"{target} holds other files than this job writes. Give the output a new or empty folder.")
    return [(staged / name, target / name) for name in sorted(names)]


def _replace_with_undo(staged: Path, target: Path, undo: ExitStack) -> None:
    """Replace the target in one step, and keep a way back in case a later file cannot be moved."""
    if not target.exists():
        replace(staged, target)
        undo.callback(replace, target, staged)
        return
    backup = staged.with_name(f"{staged.name}.older")
    try:
        backup.hardlink_to(target)
    except OSError:
        shutil.copy2(target, backup)
    replace(staged, target)
    undo.callback(replace, backup, target)
