"""moves-etl: turns MOVES output into checked EIS submissions.

This module is the whole public API, for programs and for plugins. Its names load on first use, so that a command
that needs no data starts without Polars.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from moves_etl.api import convert, read, run, validate
    from moves_etl.cli.job_command import job_command
    from moves_etl.errors import InputError, MovesEtlError, PluginError, TemporaryError
    from moves_etl.files.databases import connect
    from moves_etl.files.encodings import gunzipped, read_utf8
    from moves_etl.files.fingerprints import fingerprint
    from moves_etl.files.formulas import escape_formulas
    from moves_etl.files.open_tables import Table, open_tables, read_table
    from moves_etl.files.sql_script import SqlTable
    from moves_etl.files.sql_writer import replacing_tables, write_tables
    from moves_etl.files.staging import Output, staged_files
    from moves_etl.files.threads import map_in_threads
    from moves_etl.files.xlsx_writer import Workbook
    from moves_etl.host.hooks import hookimpl
    from moves_etl.host.plugins import Listener, Part, Reader, Reference, Reporter, Template, Transform, Writer
    from moves_etl.host.record_plugins import RecordTransform, record_check
    from moves_etl.host.source import Source
    from moves_etl.model.batches import is_constant, per_batch
    from moves_etl.model.check import Check, NotApplicable, NotChecked, Profile, check
    from moves_etl.model.context import Context
    from moves_etl.model.dataset import Dataset
    from moves_etl.model.difference import Difference, compare
    from moves_etl.model.fields import FIELDS, Field, fold
    from moves_etl.model.grouping import group_rows
    from moves_etl.model.inventory import INVENTORY
    from moves_etl.model.ledger import LedgerLine
    from moves_etl.model.masses import tons_per
    from moves_etl.model.merge import merge_cells, without_orphans
    from moves_etl.model.options import Options, option
    from moves_etl.model.pollutants import pollutant_order
    from moves_etl.model.records import Record
    from moves_etl.model.report import BlockedError, CheckResult, Finding, Report, Written
    from moves_etl.model.sccs import scc_model
    from moves_etl.model.shapes import Shape, TableShape

_HOMES = {
    "api": "convert read run validate",
    "cli.job_command": "job_command",
    "errors": "InputError MovesEtlError PluginError TemporaryError",
    "files.databases": "connect",
    "files.sql_writer": "replacing_tables write_tables",
    "files.xlsx_writer": "Workbook",
    "files.staging": "Output staged_files",
    "files.encodings": "gunzipped read_utf8",
    "model.pollutants": "pollutant_order",
    "files.open_tables": "Table open_tables read_table",
    "files.formulas": "escape_formulas",
    "files.sql_script": "SqlTable",
    "files.threads": "map_in_threads",
    "model.batches": "is_constant per_batch",
    "model.grouping": "group_rows",
    "model.sccs": "scc_model",
    "model.context": "Context",
    "host.hooks": "hookimpl",
    "model.options": "Options option",
    "host.plugins": "Listener Part Reader Reference Reporter Template Transform Writer",
    "host.source": "Source",
    "model.dataset": "Dataset",
    "model.fields": "FIELDS Field fold",
    "model.inventory": "INVENTORY",
    "model.masses": "tons_per",
    "model.merge": "without_orphans merge_cells",
    "model.shapes": "Shape TableShape",
    "files.fingerprints": "fingerprint",
    "model.difference": "Difference compare",
    "model.records": "Record",
    "host.record_plugins": "RecordTransform record_check",
    "model.check": "Check NotApplicable NotChecked Profile check",
    "model.report": "BlockedError CheckResult Finding Report Written",
    "model.ledger": "LedgerLine",
}

__all__ = [
    "FIELDS",
    "INVENTORY",
    "BlockedError",
    "Check",
    "CheckResult",
    "Context",
    "Dataset",
    "Difference",
    "Field",
    "Finding",
    "InputError",
    "LedgerLine",
    "Listener",
    "MovesEtlError",
    "NotApplicable",
    "NotChecked",
    "Options",
    "Output",
    "Part",
    "PluginError",
    "Profile",
    "Reader",
    "Record",
    "RecordTransform",
    "Reference",
    "Report",
    "Reporter",
    "Shape",
    "Source",
    "SqlTable",
    "Table",
    "TableShape",
    "Template",
    "TemporaryError",
    "Transform",
    "Workbook",
    "Writer",
    "Written",
    "check",
    "compare",
    "connect",
    "convert",
    "escape_formulas",
    "fingerprint",
    "fold",
    "group_rows",
    "gunzipped",
    "hookimpl",
    "is_constant",
    "job_command",
    "map_in_threads",
    "merge_cells",
    "open_tables",
    "option",
    "per_batch",
    "pollutant_order",
    "read",
    "read_table",
    "read_utf8",
    "record_check",
    "replacing_tables",
    "run",
    "scc_model",
    "staged_files",
    "tons_per",
    "validate",
    "without_orphans",
    "write_tables",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
