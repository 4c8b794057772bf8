"""SMOKE flat files."""

from moves_etl import hookimpl


@hookimpl
def register_readers() -> list[type]:
    return []
