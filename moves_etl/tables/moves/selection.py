"""Which runs of a source the user asked for."""

from collections.abc import Sequence
from pathlib import PurePosixPath

from moves_etl.errors import InputError
from moves_etl.tables.source import Source


def _parse(entry: str) -> tuple[str, int | None]:
    """The source's name, if any, and the ID, which is None for the latest runs."""
    name, _, id = entry.rpartition(":")
    latest = id.strip().casefold() == "latest"
    if not (latest or id.strip().isdecimal()):
        raise InputError(
            f"--runs {entry}: write each run as an ID or as SOURCE:ID, as `moves-etl inspect` shows it, "
            "or write latest or SOURCE:latest."
        )
    return PurePosixPath(name.replace("\\", "/")).as_posix() if name else "", None if latest else int(id)


def _names(source: Source) -> set[str]:
    label = PurePosixPath(source.label)
    return {label.as_posix(), label.name, label.stem}


def chosen_runs(entries: Sequence[str], source: Source) -> tuple[set[int], bool]:
    """The IDs to read, where none means all, and whether only the latest of them count.

    What is given for this source by name comes in the place of what is given for every source.
    """
    parsed = [_parse(entry) for entry in entries]
    given = {id for name, id in parsed if name in _names(source)} or {id for name, id in parsed if not name}
    return {id for id in given if id is not None}, None in given


def refuse_unknown_sources(entries: Sequence[str], sources: Sequence[Source]) -> None:
    for entry in entries:
        name, _ = _parse(entry)
        fitting = [source.label for source in sources if name in _names(source)] if name else [""]
        if len(fitting) != 1:
            labels = ", ".join(fitting or [source.label for source in sources][:10])
            raise InputError(f"--runs {entry}: name exactly one source before the colon, in full: {labels}.")
