"""What the code that reads tables needs from the job around it. A plugin's `Context` has all of it."""

from typing import Protocol, TypeVar

import polars as pl

from moves_etl.domain.options import Options

P = TypeVar("P", bound=Options)


class JobContext(Protocol):
    @property
    def uses_emissions(self) -> bool: ...

    def options(self, cls: type[P]) -> P: ...
    def reference(self, provider: str, table: str) -> pl.DataFrame | None: ...
    def notice(self, message: str) -> None: ...
    def refuse(self, message: str) -> None: ...
    def progress(self, task: str, done: float, total: float | None = None) -> None: ...
