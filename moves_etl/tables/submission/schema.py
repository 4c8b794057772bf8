"""Validates a submission's XML against the user's copy of EPA's schema. Nothing is fetched."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from lxml import etree

from moves_etl.errors import InputError
from moves_etl.tables.job import JobContext
from moves_etl.tables.submission.envelope import (
    CERS_NAMESPACES,
    HEADER_NAMESPACE,
    find_cers_version,
    local_name,
    split_tag,
)

Node = etree._Element
_XSD = "http://www.w3.org/2001/XMLSchema"
# The header's schema imports W3C's, for a signature that EIS does not use.
_ANY_SIGNATURE = (
    f'<schema xmlns="{_XSD}" targetNamespace="http://www.w3.org/2000/09/xmldsig#"><element name="Signature"/></schema>'
)
_REMEDY = "Give --xsd the index.xsd of EPA's CERS schema, with the files that came with it, or their folder."
_UNDECLARED_ROOT = "SCHEMAV_CVC_ELT_1"  # libxml2's name for the error
_MOST_LISTED = 10
_LONGEST_MESSAGE = 500


class SchemaError(NamedTuple):
    node: Node
    message: str
    type_name: str

    def list_enclosing_nodes(self) -> list[Node]:
        """The element at fault and its ancestors."""
        return [self.node, *self.node.iterancestors()]


class UserSchema:
    """The schema at `xsd`, for the XML file that `label` names. It is loaded once the file shows its version."""

    def __init__(self, xsd: Path, label: str, context: JobContext) -> None:
        self._xsd, self._label, self._context = xsd, label, context
        self._schema: etree.XMLSchema | None = None

    def _load(self, cers: Node | None) -> etree.XMLSchema:
        if self._schema is None:
            namespace = ""
            if cers is not None:
                namespace, _ = split_tag(cers.tag)
            self._schema = _load_schema(self._xsd, namespace, self._label)
        return self._schema

    def validate_payload(self, cers: Node) -> Iterator[SchemaError]:
        """The payload is validated by itself, as the header's schema lets any payload pass."""
        return _validate(self._load(cers), cers)

    def validate_document(self, root: Node) -> Iterator[SchemaError]:
        """The errors of the payload, and then those of the header."""
        cers = find_cers(root)
        if cers is not None:
            yield from self.validate_payload(cers)
        if cers is root:
            return
        errors = list(_validate(self._load(cers), root))
        if errors and errors[0].type_name == _UNDECLARED_ROOT:
            self._context.notice(
                f"{self._xsd} has no schema for the header of {self._label}. Only the payload was validated."
            )
            return
        yield from (error for error in errors if cers not in error.list_enclosing_nodes())


def find_cers(root: Node) -> Node | None:
    """The CERS element, which is the root of a file with no exchange header."""
    return root if local_name(root.tag) == "CERS" else root.find("{*}Payload/{*}CERS")


def refuse_invalid_output(name: str, xsd: Path, errors: Iterable[tuple[str, int]], context: JobContext) -> None:
    """Stop if the file that is about to be written has any of these errors, each a message and its line."""
    listing = "".join(f"\n  line {line}: {message}" for message, line in islice(errors, _MOST_LISTED))
    if listing:
        raise InputError(
            f"{name} would not be valid against {xsd}, so it was not written. Correct the data, or convert "
            f"without --xsd to see the file. The first findings:{listing}"
        )
    context.notice(f"{name} is valid against {xsd}.")


def _validate(schema: Any, top: Node) -> Iterator[SchemaError]:
    if schema.validate(top):
        return
    children_by_step: dict[tuple[Node, str], list[Node]] = {}
    for error in schema.error_log.filter_from_errors():
        node = _follow_path(top, error.path or "", children_by_step)
        without_namespaces = re.sub(r"\{http[^}]*\}", "", error.message)
        yield SchemaError(node, without_namespaces[:_LONGEST_MESSAGE], error.type_name)


def _follow_path(node: Node, path: str, children_by_step: dict[tuple[Node, str], list[Node]]) -> Node:
    """The element at one of libxml2's paths, such as /cer:CERS/cer:Location[2] or /*/*[5]."""
    steps_below_top = path.split("/")[2:]
    for step in steps_below_top:
        name, _, number = step.rstrip("]").partition("[")
        if (node, name) not in children_by_step:
            children_by_step[node, name] = [child for child in node if name in ("*", _name_in_path(child))]
        children = children_by_step[node, name]
        position = int(number or 1)
        if position > len(children):
            break
        node = children[position - 1]
    return node


def _name_in_path(node: Node) -> str:
    return f"{node.prefix}:{local_name(node.tag)}" if node.prefix else node.tag


class _OfflineResolver(etree.Resolver):
    """Answers for any schema that is not a local file, so that none is fetched."""

    def __init__(self) -> None:
        self.refused_urls: list[str] = []

    def resolve(self, url: str, id: str, context: Any) -> Any:  # type: ignore[override]
        is_remote = re.match(r"(?!file:)[a-z][\w+.-]+://", url, re.IGNORECASE)
        if not is_remote:
            return None
        if "xmldsig" in url:
            return self.resolve_string(_ANY_SIGNATURE, context, base_url=None)
        self.refused_urls.append(url)
        return self.resolve_string("<refused/>", context, base_url=None)


def _load_schema(xsd: Path, namespace: str, label: str) -> etree.XMLSchema:
    if not xsd.exists():
        raise InputError(f"{xsd}: no such file or folder. {_REMEDY}")
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    resolver = _OfflineResolver()
    parser.resolvers.add(resolver)
    try:
        source = _combine_folder(xsd, namespace, parser) if xsd.is_dir() else _parse_file(xsd, parser)
        schema = etree.XMLSchema(source)
    except (etree.LxmlError, OSError) as error:
        reason = str(error).rstrip(".")
        if resolver.refused_urls:
            reason = f"it needs {resolver.refused_urls[0]}, and nothing is fetched"
        raise InputError(f"{xsd} cannot be used as a schema: {reason}. {_REMEDY}") from None
    version = find_cers_version(namespace)
    if version and not _declares_cers(schema, namespace):
        raise InputError(f"{xsd} has no schema for CERS {version}, which {label} is. {_REMEDY}")
    return schema


def _declares_cers(schema: etree.XMLSchema, namespace: str) -> bool:
    errors = _validate(schema, etree.Element(f"{{{namespace}}}CERS"))
    return all(error.type_name != _UNDECLARED_ROOT for error in errors)


def _parse_file(path: Path, parser: etree.XMLParser) -> Node:
    return etree.fromstring(path.read_bytes(), parser, base_url=path.absolute().as_uri())


def _combine_folder(folder: Path, namespace: str, parser: etree.XMLParser) -> Node:
    """Make a schema that imports the folder's schemas for the header and for this version of CERS."""
    cers_namespace = namespace if find_cers_version(namespace) else CERS_NAMESPACES["2.0"]
    wanted_roots = {HEADER_NAMESPACE: "Document", cers_namespace: "CERS"}
    combined = parser.makeelement(f"{{{_XSD}}}schema")
    indexes_first = sorted(folder.rglob("*.xsd"), key=lambda path: (not _is_index(path), path))
    for path in indexes_first:
        schema = _parse_file(path, parser)
        target = schema.get("targetNamespace", "")
        if target not in wanted_roots:
            continue
        declares_root = schema.find(f"*[@name='{wanted_roots[target]}']") is not None
        if _is_index(path) or declares_root:
            etree.SubElement(combined, f"{{{_XSD}}}import", namespace=target, schemaLocation=path.absolute().as_uri())
            del wanted_roots[target]
        if not wanted_roots:
            break
    return combined


def _is_index(path: Path) -> bool:
    return path.name.lower() == "index.xsd"
