"""What every command draws on a terminal: progress bars and aligned tables."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from moves_etl.host.context import Progress

# What a command leaves in click's `Context.meta`, for `main` to word an error or an interruption.
JOB_STARTED = "job_started"
OUTPUTS_WRITTEN = "outputs_written"


@contextmanager
def watch_job(*, quiet: bool) -> Iterator[Progress | None]:
    """Show the progress of a job. If it fails, `main` ends the error with a verdict."""
    click.get_current_context().meta[JOB_STARTED] = True
    with show_progress(quiet=quiet) as progress:
        yield progress


@contextmanager
def show_progress(*, quiet: bool) -> Iterator[Progress | None]:
    """Gives the function that moves the bars, or None where there are none."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    label = progress.TextColumn("{task.description}", markup=False)
    columns = [label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()]
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        task_ids: dict[str, progress.TaskID] = {}

        def move_bar(task: str, done: float, total: float | None) -> None:
            if task not in task_ids:
                task_ids[task] = bars.add_task(task, total=total)
            bars.update(task_ids[task], completed=done, total=total)
            if total is not None and done >= total:
                bars.remove_task(task_ids.pop(task))

        yield move_bar


def format_table(rows: Sequence[Sequence[str]], text_columns: int | None = None) -> str:
    """Rows in aligned columns. Any after the first `text_columns` hold numbers, and are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    first_number = len(widths) if text_columns is None else text_columns
    lines = []
    for row in rows:
        cells = [
            cell.ljust(widths[index]) if index < first_number else cell.rjust(widths[index])
            for index, cell in enumerate(row)
        ]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)
