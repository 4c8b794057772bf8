"""Reads the exchange header, and holds it to what EIS asks of it."""

from __future__ import annotations

import re
from datetime import datetime

from moves_etl import Context, InputError
from moves_etl_eis.cers.element_map import DATA_FILE, DATA_FLOWS
from moves_etl_eis.cers.problems import Problems, quote
from moves_etl_eis.cers.rows import SPACE, ZONE, Component
from moves_etl_eis.header import CATEGORIES

_FIELDS = {"AuthorName": "author", "OrganizationName": "organization", "Comment": "header_comment"}
_PROPERTIES = {"SubmissionType": ("submission_type", ("QA", "Production")), "DataCategory": ("category", CATEGORIES)}
_OTHER_CATEGORIES = ("point", "facility", "facilityinventory", "event", "events")
_MOST_NAMED = 20


def other_category(place: str, sign: str) -> InputError:
    return InputError(
        f"{place}: {sign} marks this as a Point, facility or event submission. moves-etl reads only county-level "
        "data: Nonpoint, Onroad and Nonroad. Check this file in EIS's QA environment."
    )


class Exchange:
    """Takes the header's parts as they are read. `values` are the inventory's header fields."""

    def __init__(self, problems: Problems, context: Context) -> None:
        self.values: dict[str, str | None] = {}
        self.data_files: dict[str, int] = {}
        self._problems, self._context = problems, context
        self._flow: tuple[str, int] | None = None
        self._unkept: dict[str, None] = {}

    def leave(self, name: str) -> None:
        """Note something valid for which an inventory has no place."""
        if len(self._unkept) < _MOST_NAMED:
            self._unkept[name] = None

    def identify(self, id: str | None, line: int) -> None:
        if id is None:
            self._problems.add("xml.missing", "Document has no id attribute.", line)
        elif not re.fullmatch(r"[^\W\d][\w.-]*", id.strip()):
            self._wrong("The id of Document", id, "a name that starts with a letter or _ and has no spaces", line)

    def field(self, name: str, text: str, line: int) -> None:
        bare = text.strip(SPACE)
        if name in _FIELDS:
            self.values.setdefault(_FIELDS[name], text or None)
        elif name == "DocumentTitle":
            if bare and bare != "EIS":
                self._wrong(name, text, "EIS", line)
        elif name == "CreationDateTime":
            if bare and not _is_moment(bare):
                self._wrong(name, text, "like 2024-06-01T14:30:00", line)
        elif name == "DataFlowName":
            self._flow = (bare, line) if bare else None
        elif bare:
            self.leave(name)

    def property(self, component: Component) -> None:
        name, text = ((text or "").strip(SPACE) for text in component.texts)
        if name == DATA_FILE and text and len(self.data_files) < _MOST_NAMED:
            self.data_files[text] = component.line
        if name not in _PROPERTIES:
            self.leave(f"the property {quote(name)}")
            return
        field, choices = _PROPERTIES[name]
        if field == "category" and text.casefold().replace(" ", "") in _OTHER_CATEGORIES:
            raise other_category(f"{self._problems.source}:{component.line}", f"the DataCategory {text}")
        if field in self.values:
            message = f"The property {name} is given again, as {quote(text)}. Only the first is read."
            self._problems.add("xml.repeated", message, component.line)
            return
        self.values[field] = next((choice for choice in choices if choice.casefold() == text.casefold()), None)
        if self.values[field] is None:
            self._wrong(name, text, " or ".join(choices), component.line)

    def close(self, header: Component) -> None:
        for name, (field, _) in _PROPERTIES.items():
            if field not in self.values:
                self._problems.add("xml.missing", f"Header has no Property named {name}.", header.line)

    def finish(self, version: str | None) -> None:
        flows = [DATA_FLOWS[version]] if version else list(DATA_FLOWS.values())
        if self._flow and self._flow[0].casefold() not in map(str.casefold, flows):
            due = " or ".join(flows) + (f" for CERS {version}" if version else "")
            self._wrong("DataFlowName", self._flow[0], due, self._flow[1])
        if self._unkept:
            self._context.notice(
                f"{self._problems.source}: an inventory has no place for these parts of the exchange header, so no "
                f"output has them: {', '.join(self._unkept)}."
            )

    def _wrong(self, name: str, text: str, due: str, line: int) -> None:
        self._problems.add("xml.header", f"{name} is {quote(text)}; it must be {due}.", line)


def _is_moment(text: str) -> bool:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        return False
    return re.fullmatch(rf"\d{{4}}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?{ZONE}", text) is not None
