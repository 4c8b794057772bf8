"""Which runs of a source the user asked for."""

from collections.abc import Sequence
from pathlib import PurePosixPath

from moves_etl import InputError, Source


def _parse(entry: str) -> tuple[str, int]:
    name, _, id = entry.rpartition(":")
    if not id.strip().isdecimal():
        raise InputError(f"--runs {entry}: write each run as an ID or as SOURCE:ID, as `moves-etl inspect` shows it.")
    return PurePosixPath(name.replace("\\", "/")).as_posix() if name else "", int(id)


def _names(source: Source) -> set[str]:
    label = PurePosixPath(source.label)
    return {label.as_posix(), label.name, label.stem}


def chosen_runs(entries: Sequence[str], source: Source) -> set[int]:
    """The IDs given for this source by name, else those given for every source. None given means all."""
    parsed = [_parse(entry) for entry in entries]
    return {id for name, id in parsed if name in _names(source)} or {id for name, id in parsed if not name}


def refuse_unknown_sources(entries: Sequence[str], sources: Sequence[Source]) -> None:
    for entry in entries:
        name, _ = _parse(entry)
        fitting = [source.label for source in sources if name in _names(source)] if name else [""]
        if len(fitting) != 1:
            labels = ", ".join(fitting or [source.label for source in sources][:10])
            raise InputError(f"--runs {entry}: name exactly one source before the colon, in full: {labels}.")
