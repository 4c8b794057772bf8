"""SMOKE's FF10 flat files, in which EPA publishes its inventories."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Reader, Writer


@hookimpl
def register_readers() -> list[type[Reader]]:
    from moves_etl_ff10.reader import Ff10Reader

    return [Ff10Reader]


@hookimpl
def register_writers() -> list[type[Writer]]:
    from moves_etl_ff10.writer import Ff10Writer

    return [Ff10Writer]
