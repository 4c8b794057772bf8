"""Validates a file against the user's copy of EPA's schema, offline and a few processes at a time."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from lxml import etree

from moves_etl import Context, InputError
from moves_etl_eis.cers.container import XmlFile
from moves_etl_eis.cers.element_map import HEADER_NAMESPACE, NAMESPACES
from moves_etl_eis.cers.grammar import version_of
from moves_etl_eis.cers.parsing import Node, grow, line_of, split_tag

_XSD = "http://www.w3.org/2001/XMLSchema"
_REPEATING = ("Location", "LocationEmissionsProcess", "ReportingPeriod", "ReportingPeriodEmissions")
# The header's schema imports W3C's, for a signature that EIS does not use.
_ANY_SIGNATURE = (
    f'<schema xmlns="{_XSD}" targetNamespace="http://www.w3.org/2000/09/xmldsig#"><element name="Signature"/></schema>'
)
_REMEDY = "Give --xsd the index.xsd of EPA's CERS schema, with the files that came with it, or their folder."


def breaches(file: XmlFile, xsd: Path, context: Context) -> Generator[tuple[str, int], None, None]:
    """Each message of the schema, with its line.

    lxml gives no lines when it validates a stream. So the growing tree is validated again and again, and each record
    is reported on and deleted once another like it follows.
    """
    schema = None
    for root, size, finished in grow(file):
        context.progress(f"{file.label} (schema)", size, file.size)
        cers = root if split_tag(root.tag)[1] == "CERS" else root.find("{*}Payload/{*}CERS")
        if cers is not None:
            schema = schema or _load(xsd, split_tag(cers.tag)[0], file.label)
            # The payload is validated by itself, as the header's schema lets any payload pass.
            yield from _described(_errors(schema, cers)) if finished else _prune(schema, cers)
        if finished and cers is not root:
            errors = list(_errors(schema or _load(xsd, "", file.label), root))
            if errors and errors[0][1].type_name == "SCHEMAV_CVC_ELT_1":
                context.notice(f"{xsd} has no schema for the header of {file.label}. Only the payload was validated.")
            else:
                yield from _described(item for item in errors if cers not in (item[0], *item[0].iterancestors()))


def _prune(schema: etree.XMLSchema, cers: Node) -> list[tuple[str, int]]:
    done: set[Node] = set()
    node = cers
    while len(node):
        done.update(a for a, b in pairwise(node) if a.tag == b.tag and split_tag(a.tag)[1] in _REPEATING)
        node = node[-1]
    if not done:
        return []
    errors = _errors(schema, cers)
    found = list(_described(item for item in errors if not done.isdisjoint((item[0], *item[0].iterancestors()))))
    for node in done:
        node.clear()
        node.getparent().remove(node)  # type: ignore[union-attr]
    return found


def _errors(schema: Any, top: Node) -> Iterator[tuple[Node, Any]]:
    if not schema.validate(top):
        children: dict[tuple[Node, str], list[Node]] = {}
        for error in schema.error_log.filter_from_errors():
            yield _follow(top, error.path or "", children), error


def _follow(node: Node, path: str, children: dict[tuple[Node, str], list[Node]]) -> Node:
    """The element at one of libxml2's paths, such as /cer:CERS/cer:Location[2] or /*/*[5]."""
    for step in path.split("/")[2:]:
        name, _, number = step.rstrip("]").partition("[")
        if (node, name) not in children:
            children[node, name] = [child for child in node if name in ("*", _step(child))]
        if not (found := children[node, name][int(number or 1) - 1 :][:1]):
            break
        node = found[0]
    return node


def _step(node: Node) -> str:
    return f"{node.prefix}:{split_tag(node.tag)[1]}" if node.prefix else node.tag


def _described(errors: Iterator[tuple[Node, Any]]) -> Iterator[tuple[str, int]]:
    for node, error in errors:
        yield re.sub(r"\{http[^}]*\}", "", error.message)[:500], line_of(node)


class _Offline(etree.Resolver):
    """Answers for any schema that is not a local file, so that none is fetched."""

    def __init__(self) -> None:
        self.refused: list[str] = []

    def resolve(self, url: str, id: str, context: Any) -> Any:  # type: ignore[override]
        if not re.match(r"(?!file:)[a-z][\w+.-]+://", url, re.IGNORECASE):
            return None
        if "xmldsig" in url:
            return self.resolve_string(_ANY_SIGNATURE, context, base_url=None)
        self.refused.append(url)
        return self.resolve_string("<refused/>", context, base_url=None)


def _load(xsd: Path, namespace: str, label: str) -> etree.XMLSchema:
    if not xsd.exists():
        raise InputError(f"{xsd}: no such file or folder. {_REMEDY}")
    parser, offline = etree.XMLParser(resolve_entities=False, no_network=True), _Offline()
    parser.resolvers.add(offline)
    version = version_of(namespace)
    try:
        source = _driver(xsd, namespace, parser) if xsd.is_dir() else _parse(xsd, parser)
        schema = etree.XMLSchema(source)
    except (etree.LxmlError, OSError) as error:
        reason = f"it needs {offline.refused[0]}, and nothing is fetched" if offline.refused else str(error).rstrip(".")
        raise InputError(f"{xsd} cannot be used as a schema: {reason}. {_REMEDY}") from None
    if version and any(
        e.type_name == "SCHEMAV_CVC_ELT_1" for _, e in _errors(schema, etree.Element(f"{{{namespace}}}CERS"))
    ):
        raise InputError(f"{xsd} has no schema for CERS {version}, which {label} is. {_REMEDY}")
    return schema


def _parse(path: Path, parser: etree.XMLParser) -> Node:
    return etree.fromstring(path.read_bytes(), parser, base_url=path.absolute().as_uri())


def _driver(folder: Path, namespace: str, parser: etree.XMLParser) -> Node:
    """A schema that imports the folder's schemas for the header and for this version of CERS."""
    roots = {HEADER_NAMESPACE: "Document", namespace if version_of(namespace) else NAMESPACES["2.0"]: "CERS"}
    driver = parser.makeelement(f"{{{_XSD}}}schema")
    for path in sorted(folder.rglob("*.xsd"), key=lambda path: (path.name.lower() != "index.xsd", path)):
        schema = _parse(path, parser)
        target = schema.get("targetNamespace", "")
        if target in roots and (
            path.name.lower() == "index.xsd" or schema.find(f"*[@name='{roots[target]}']") is not None
        ):
            etree.SubElement(driver, f"{{{_XSD}}}import", namespace=target, schemaLocation=path.absolute().as_uri())
            del roots[target]
        if not roots:
            break
    return driver
