"""Keeps every output and report of a job from replacing one of its inputs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from moves_etl.domain.options import Options
from moves_etl.errors import InputError, MovesEtlError
from moves_etl.host.options import configure, declarations
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.sources.discovery import Reading, expand_pattern
from moves_etl.tables.open_tables import open_tables
from moves_etl.tables.source import Source

_SIGNATURE = 5  # so many bytes at a file's start tell a zip, a database and a report from each other


def refuse_overwriting(
    job: Job, session: Session, readings: Sequence[Reading], target: Path, staged: Path | None
) -> None:
    """Raise if `target` is an input. This needs only the job, so the report of an early failure spares the inputs too.

    In a source's folder, only an earlier output is replaced, which is judged once the new file is `staged`.
    """
    if not target.is_file():
        return
    sources = [path for reading in readings for path in (reading.source.path, *reading.source.companions) if path]
    for step in job.reads:
        with suppress(InputError):
            sources += [source.path for source in expand_pattern(step.place, job.base) if source.path]
    options = [*session.registry.files, *job.files, *list_option_paths(job, session)]
    if _is_among(target, {*sources, *options}) or _lies_in(target, options):
        raise InputError(f"{target} is an input of this job and would be overwritten. Choose another name.")
    if _lies_in(target, sources) and (_is_claimed(target, readings) or (staged and not _is_output(target, staged))):
        raise InputError(f"{target} is an input of this job, in a source's folder. Choose another name or folder.")


def _is_output(file: Path, staged: Path) -> bool:
    """Whether the file looks like an earlier output of ours.

    A workbook does if we wrote it, a table if it has emissions or the new table's columns, and any other file if it
    starts as the new one does.
    """
    with suppress(MovesEtlError):
        tables = open_tables(file)
        if file.suffix.lower() == ".xlsx":
            return any(table._keeps_text_exact for table in tables)
        if not tables:
            return _read_signature(file) == _read_signature(staged)
        columns = [table.columns for table in open_tables(staged)]
        return tables[0].columns in columns or {"period", "pollutant", "emissions", "unit"} <= {*tables[0].columns}
    return False


def _lies_in(file: Path, paths: Iterable[Path]) -> bool:
    return not set(file.resolve().parents).isdisjoint(path.resolve() for path in paths if path.is_dir())


def _is_claimed(file: Path, readings: Sequence[Reading]) -> bool:
    for reader in {id(reading.reader): reading.reader for reading in readings}.values():
        with suppress(MovesEtlError), blame(f"The reader {reader.name!r}"):
            if reader.claims(Source(str(file))):
                return True
    return False


def list_option_paths(job: Job, session: Session) -> Iterator[Path]:
    """What the options of any plugin name, in the job's settings or in one of its steps."""
    step_options = [step.options for step in (*job.reads, *job.transforms, *job.writes) if step.options]
    for cls in session.registry.option_classes():
        fitting_options = [options for options in step_options if options.keys() <= declarations(cls).keys()]
        for options in ({}, *fitting_options):
            # A plugin that cannot be configured is not in use, or stops the job itself.
            with suppress(MovesEtlError), blame(f"The plugin {cls.name!r}"):
                yield from list_plugin_paths(configure(cls, session.settings, options, session.base))
    for plugin in (*job.plugins, *job.step_plugins):
        if isinstance(plugin, Options):
            yield from list_plugin_paths(plugin)


def list_plugin_paths(plugin: Options) -> list[Path]:
    return list(_find_paths([getattr(plugin, name) for name in declarations(type(plugin))]))


def _find_paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _find_paths(item)


def _is_among(file: Path, others: Iterable[Path]) -> bool:
    """Under any name: a link, or another case on Windows."""
    return any(other.is_file() and file.samefile(other) for other in others)


def _read_signature(file: Path) -> bytes:
    return Source(str(file)).head(_SIGNATURE)
