"""Removes the runs that a folder of exports no longer has to keep."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from moves_etl.errors import InputError
from moves_etl.publish.exports import Exports
from moves_etl.publish.manifest import Export, is_good_name, open_export, read_run_number


def remove_old_runs(exports: Exports, keep: int, inputs: Iterable[Path], *, spare_good: bool) -> list[str]:
    """Keep the newest good exports, as many other runs, and all promoted ones. Gives a note on each other that stays.

    `inputs` are the files that the job reads. With `spare_good`, no good export is removed.
    """
    latest_name = exports.read_latest_name()
    needed_names = {exports.find_enclosing_run(path) for path in inputs}
    notices = []
    for name, run in _list_surplus_runs(exports, keep):
        if name == latest_name or (is_good_name(name) and spare_good):
            continue
        if run is None:  # it is lost, and would be removed now
            with suppress(OSError):
                exports.register.expire(name)
        elif name in needed_names:
            notices.append(f"{run.folder} is kept, since this job reads a file in it.")
        elif foreign_files := run.list_foreign_files():
            notices.append(f"{run.folder} is kept, since it holds {foreign_files[0]}, which no run put there.")
        else:
            try:
                exports.register.expire(name)
                exports.remove_run(run.folder)
            except OSError as error:
                notices.append(f"{run.folder} could not be removed ({error.strerror}). The next run tries again.")
    return notices


def _list_surplus_runs(exports: Exports, keep: int) -> Iterator[tuple[str, Export | None]]:
    """Newest first, those past the count to keep. Good exports and other runs are counted apart.

    A run whose folder is lost has only its name, and does not count.
    """
    register = exports.register.read()
    present_names = {folder.name for folder in exports.list_run_folders()}
    good_count = other_count = 0
    for name in sorted(present_names | register.kept_runs, key=lambda name: (read_run_number(name), name))[::-1]:
        if name in register.promotions or (exports.production / name).exists():
            continue
        if name not in present_names:
            if (good_count if is_good_name(name) else other_count) >= keep:
                yield name, None
            continue
        try:
            run = open_export(exports.folder / name)
        except (InputError, OSError):  # of a later release, or of another user
            continue
        if run is None:
            continue
        if run.is_good:
            good_count += 1
        else:
            other_count += 1
        if (good_count if run.is_good else other_count) > keep:
            yield name, run
