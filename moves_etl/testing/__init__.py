"""The test kit for plugin authors. It works with any test runner: a plugin at fault raises an AssertionError."""

from moves_etl.testing.builders import inventory, moves_database
from moves_etl.testing.conformance import conforms
from moves_etl.testing.runners import check_cases, run_check, run_reader, run_transform, run_writer

__all__ = [
    "check_cases",
    "conforms",
    "inventory",
    "moves_database",
    "run_check",
    "run_reader",
    "run_transform",
    "run_writer",
]
