"""The readers, transforms and writers of a job, each with its options in words."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from moves_etl.host.session import Session
from moves_etl.model.shapes import Shape
from moves_etl.tables.files.fingerprints import READ_WHOLE_BYTES, fingerprint, sha256

Entry = Mapping[str, Any]  # of a list in the manifest
_STEP_KEYS = ("plugin", "source")


@attrs.frozen
class Setting:
    """An option's value in words. One that names a file has that file's `hash`, with the kind of hash before it."""

    name: str
    value: str
    hash: str = ""


@attrs.frozen
class StepFacts:
    """`source` names the read that a step belongs to, if it is not for the whole job."""

    name: str
    purpose: str
    settings: Sequence[Setting]
    source: str | None = None


def select_options(step: Entry) -> dict[str, Any]:
    return {name: value for name, value in step.items() if name not in _STEP_KEYS}


def is_file(value: object) -> bool:
    """Whether an option's value is a path, as a manifest describes one."""
    return isinstance(value, Mapping) and value.keys() == {"path", "fingerprint"}


@attrs.frozen
class JobSteps:
    _manifest: Entry
    _session: Session

    def group_sources(self) -> list[tuple[StepFacts, list[Entry]]]:
        """Each reader, once for each set of options, with the sources that it read."""
        groups: dict[str, list[Entry]] = {}
        for source in self._manifest["inputs"]:
            groups.setdefault(json.dumps([source["reader"], source["options"]]), []).append(source)
        return [
            (self._describe("readers", group[0]["reader"], group[0]["options"]), group) for group in groups.values()
        ]

    def list_transforms(self, shapes: Sequence[Shape]) -> tuple[list[StepFacts], list[StepFacts]]:
        """The standard ones, which the shape of a source brings with it, and those that the job has added."""
        classes, settings = self._session.registry.all("transforms"), self._manifest["options"]["plugins"]
        added_steps = [step for step in self._manifest["options"]["steps"] if not self._is_writer(step)]
        standard = []
        for name in dict.fromkeys(name for shape in shapes for name in shape.route):
            if name not in classes or (self._session.summarizes and classes[name].sums_detail):
                continue  # a summary makes its own sums
            step = next((step for step in added_steps if step["plugin"] == name and "source" not in step), None)
            if step:
                added_steps.remove(step)
            standard.append(self._describe("transforms", name, select_options(step or settings.get(name, {}))))
        added = [
            self._describe("transforms", step["plugin"], select_options(step), step.get("source"))
            for step in added_steps
        ]
        return standard, added

    def list_writers(self) -> list[StepFacts]:
        """Those that have options."""
        steps = [step for step in self._manifest["options"]["steps"] if self._is_writer(step) and select_options(step)]
        return [self._describe("writers", step["plugin"], select_options(step)) for step in steps]

    def list_other_settings(self) -> list[Setting]:
        """The job's settings that no step shows, such as the levels of checks. Waivers have their own section."""
        manifest = self._manifest
        shown = {("check", "waive")}
        shown |= {(step["plugin"], name) for step in manifest["options"]["steps"] for name in step}
        shown |= {(source["reader"], name) for source in manifest["inputs"] for name in source["options"]}
        return [
            setting
            for plugin, options in manifest["options"]["plugins"].items()
            for name, value in options.items()
            if (plugin, name) not in shown
            for setting in self._describe_option(f"{plugin}.{name}", value)
        ]

    def _is_writer(self, step: Entry) -> bool:
        """A transform and a writer may share a name, and then the outputs say whether the writer was used."""
        name = step["plugin"]
        if name not in self._session.registry.all("transforms"):
            return True
        return "source" not in step and any(output["writer"] == name for output in self._manifest["outputs"])

    def _describe(self, kind: str, name: str, options: Entry, source: str | None = None) -> StepFacts:
        cls = self._session.registry.all(kind).get(name)
        first_paragraph = ((cls.__doc__ if cls else None) or "").strip().split("\n\n")[0]
        settings = [setting for option, value in options.items() for setting in self._describe_option(option, value)]
        return StepFacts(name, " ".join(first_paragraph.replace("`", "").split()), settings, source)

    def _describe_option(self, name: str, value: Any) -> Iterator[Setting]:
        if is_file(value):
            yield Setting(name, value["path"], self._describe_hash(value))
        elif isinstance(value, list) and any(map(is_file, value)):
            for item in value:
                yield from self._describe_option(name, item)
        else:
            yield Setting(name, _format_value(value))

    def _describe_hash(self, file: Entry) -> str:
        """A plain SHA-256, which anyone can check, if the file is sure to be still what the run found."""
        path = self._session.base / file["path"]
        if path.is_file() and path.stat().st_size <= READ_WHOLE_BYTES:
            file_hash = sha256(path)
            if fingerprint([path]) == file["fingerprint"]:
                return f"SHA-256 {file_hash}"
        return f"fingerprint {file['fingerprint']}"


def _format_value(value: Any) -> str:
    if is_file(value):
        return f"{value['path']} (fingerprint {value['fingerprint']})"
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_format_value(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(_format_value, value)) or "none"
    return str(value).lower() if isinstance(value, bool | None) else str(value)
