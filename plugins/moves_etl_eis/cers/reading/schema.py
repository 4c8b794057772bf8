"""Validates a file of any size against the user's copy of EPA's schema, a few records at a time."""

from __future__ import annotations

from collections.abc import Generator
from itertools import pairwise
from pathlib import Path

from moves_etl import Context
from moves_etl.tables.submission.envelope import local_name
from moves_etl.tables.submission.schema import UserSchema, find_cers
from moves_etl_eis.cers.reading.parsing import Node, find_line, parse_in_pieces
from moves_etl_eis.cers.reading.xml_file import XmlFile

_REPEATING = ("Location", "LocationEmissionsProcess", "ReportingPeriod", "ReportingPeriodEmissions")


def find_schema_errors(file: XmlFile, xsd: Path, context: Context) -> Generator[tuple[str, int], None, None]:
    """Each message of the schema, with its line.

    lxml gives no lines when it validates a stream. So the growing tree is validated again and again, and each record
    is reported on and deleted once another like it follows.
    """
    schema = UserSchema(xsd, file.label, context)
    for root, bytes_read, finished in parse_in_pieces(file):
        context.progress(f"{file.label} (schema)", bytes_read, file.size)
        if finished:
            yield from ((error.message, find_line(error.node)) for error in schema.validate_document(root))
        elif (cers := find_cers(root)) is not None:
            yield from _validate_and_free_records(schema, cers)


def _validate_and_free_records(schema: UserSchema, cers: Node) -> list[tuple[str, int]]:
    records = _find_finished_records(cers)
    if not records:
        return []
    errors = [
        (error.message, find_line(error.node))
        for error in schema.validate_payload(cers)
        if not records.isdisjoint(error.list_enclosing_nodes())
    ]
    for record in records:
        record.clear()
        record.getparent().remove(record)  # type: ignore[union-attr]
    return errors


def _find_finished_records(cers: Node) -> set[Node]:
    """The elements that another of their kind follows, so that their parent stays valid without them."""
    records = set()
    parent = cers
    while len(parent):
        for node, next_node in pairwise(parent):
            if node.tag == next_node.tag and local_name(node.tag) in _REPEATING:
                records.add(node)
        parent = parent[-1]
    return records
