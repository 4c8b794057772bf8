"""Reads the exchange header, and holds it to what EIS asks of it."""

from __future__ import annotations

import re
from datetime import datetime

from moves_etl import Context, InputError
from moves_etl.tables.submission.envelope import DATA_FILE_PROPERTY, DATA_FLOWS
from moves_etl_eis.cers.reading.problems import Problems, quote
from moves_etl_eis.cers.reading.rows import TIME_ZONE, XML_SPACE, Component
from moves_etl_eis.header import CATEGORIES, SUBMISSION_TYPES

_FIELDS = {"AuthorName": "author", "OrganizationName": "organization", "Comment": "header_comment"}
# The field and the valid values of each property that EIS needs.
_PROPERTIES = {"SubmissionType": ("submission_type", SUBMISSION_TYPES), "DataCategory": ("category", CATEGORIES)}
_OTHER_CATEGORIES = ("point", "facility", "facilityinventory", "event", "events")
_MOST_NAMED = 20


def other_category_error(place: str, evidence: str) -> InputError:
    return InputError(
        f"{place}: {evidence} marks this as a Point, facility or event submission. moves-etl reads only county-level "
        "data: Nonpoint, Onroad and Nonroad. Check this file in EIS's QA environment."
    )


class ExchangeHeader:
    """Takes the header's parts as they are read.

    `values` are the inventory's header fields, and `data_file_lines` the attached files that the header names.
    """

    def __init__(self, problems: Problems, context: Context) -> None:
        self.values: dict[str, str | None] = {}
        self.data_file_lines: dict[str, int] = {}
        self._problems, self._context = problems, context
        self._data_flow, self._data_flow_line = "", 0
        self._dropped_parts: list[str] = []

    def note_dropped(self, name: str) -> None:
        """Note something valid for which an inventory has no place."""
        if len(self._dropped_parts) < _MOST_NAMED and name not in self._dropped_parts:
            self._dropped_parts.append(name)

    def check_id(self, id: str | None, line: int) -> None:
        if id is None:
            self._problems.add("xml.missing", "Document has no id attribute.", line)
        elif not re.fullmatch(r"[^\W\d][\w.-]*", id.strip()):
            expected = "a name that starts with a letter or _ and has no spaces"
            self._report_wrong_value("The id of Document", id, expected, line)

    def read_field(self, name: str, text: str, line: int) -> None:
        value = text.strip(XML_SPACE)
        if name in _FIELDS:
            self.values.setdefault(_FIELDS[name], text or None)
        elif name == "DocumentTitle":
            if value and value != "EIS":
                self._report_wrong_value(name, text, "EIS", line)
        elif name == "CreationDateTime":
            if value and not _is_date_and_time(value):
                self._report_wrong_value(name, text, "like 2024-06-01T14:30:00", line)
        elif name == "DataFlowName":
            self._data_flow, self._data_flow_line = value, line
        elif value:
            self.note_dropped(name)

    def read_property(self, component: Component) -> None:
        name, value = ((text or "").strip(XML_SPACE) for text in component.texts)
        if name == DATA_FILE_PROPERTY and value and len(self.data_file_lines) < _MOST_NAMED:
            self.data_file_lines[value] = component.line
        if name not in _PROPERTIES:
            self.note_dropped(f"the property {quote(name)}")
            return
        field, choices = _PROPERTIES[name]
        if field == "category" and value.casefold().replace(" ", "") in _OTHER_CATEGORIES:
            raise other_category_error(f"{self._problems.source}:{component.line}", f"the DataCategory {value}")
        if field in self.values:
            message = f"The property {name} is given again, as {quote(value)}. Only the first is read."
            self._problems.add("xml.repeated", message, component.line)
            return
        self.values[field] = {choice.casefold(): choice for choice in choices}.get(value.casefold())
        if self.values[field] is None:
            self._report_wrong_value(name, value, " or ".join(choices), component.line)

    def check_properties(self, header: Component) -> None:
        for name, (field, _) in _PROPERTIES.items():
            if field not in self.values:
                self._problems.add("xml.missing", f"Header has no Property named {name}.", header.line)

    def finish(self, version: str | None) -> None:
        """Report what can be judged only at the end of the file, whose payload shows the `version` of CERS."""
        valid_flows = [DATA_FLOWS[version]] if version else list(DATA_FLOWS.values())
        if self._data_flow and self._data_flow.casefold() not in map(str.casefold, valid_flows):
            expected = f"{DATA_FLOWS[version]} for CERS {version}" if version else " or ".join(valid_flows)
            self._report_wrong_value("DataFlowName", self._data_flow, expected, self._data_flow_line)
        if self._dropped_parts:
            self._context.notice(
                f"{self._problems.source}: an inventory has no place for these parts of the exchange header, so no "
                f"output has them: {', '.join(self._dropped_parts)}."
            )

    def _report_wrong_value(self, name: str, text: str, expected: str, line: int) -> None:
        self._problems.add("xml.header", f"{name} is {quote(text)}; it must be {expected}.", line)


def _is_date_and_time(text: str) -> bool:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        return False
    return re.fullmatch(rf"\d{{4}}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?{TIME_ZONE}", text) is not None
