"""The readers, transforms and writers of a job, each with its options in words."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import attrs

from moves_etl.host.session import Session
from moves_etl.model.shapes import Shape
from moves_etl.tables.files.fingerprints import READ_WHOLE_BYTES, fingerprint, sha256

Entry = Mapping[str, Any]  # of a list in the manifest
_STEP_KEYS = ("plugin", "source", "output")


@attrs.frozen
class Setting:
    """An option's value in words. One that names a file has that file's `hash`, with the kind of hash before it."""

    name: str
    value: str
    hash: str = ""


@attrs.frozen
class StepFacts:
    """`scope` says for which reads and outputs a step ran, if not for the whole job."""

    name: str
    purpose: str
    settings: Sequence[Setting]
    scope: str = ""


def select_options(step: Entry) -> dict[str, Any]:
    return {name: value for name, value in step.items() if name not in _STEP_KEYS}


def is_for_output(step: Entry, path: str) -> bool:
    """Whether the step is of this output alone."""
    return "output" in step and PurePath(step["output"]) == PurePath(path)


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
            step = next((step for step in added_steps if step["plugin"] == name and not _has_owner(step)), None)
            if step:
                added_steps.remove(step)
            standard.append(self._describe_transform(step or {**settings.get(name, {}), "plugin": name}))
        return standard, list(map(self._describe_transform, added_steps))

    def _describe_transform(self, step: Entry) -> StepFacts:
        owners = " in ".join(step[key] for key in ("source", "output") if key in step)
        scope = [f"only for {owners}"] if owners else []
        if exceptions := self._list_exceptions(step):
            scope.append(f"not for {' or '.join(exceptions)}")
        return self._describe("transforms", step["plugin"], select_options(step), "; ".join(scope))

    def _list_exceptions(self, step: Entry) -> list[str]:
        """A standard step runs once, so these reads and outputs, which have their own, do not get this one."""
        if not self._is_standard(step["plugin"]):
            return []
        namesakes = [other for other in self._manifest["options"]["steps"] if other["plugin"] == step["plugin"]]
        names = []
        if "source" not in step:
            names += [other["source"] for other in namesakes if "source" in other]
        if "output" not in step:
            of_same_reads = [other for other in namesakes if other.get("source") == step.get("source")]
            names += [other["output"] for other in of_same_reads if "output" in other]
        return list(dict.fromkeys(names))

    def _is_standard(self, name: str) -> bool:
        registry = self._session.registry
        cls = registry.all("transforms").get(name)
        is_on_route = any(name in shape.route for shape in registry.all("shapes").values())
        return cls is not None and is_on_route and not cls.sums_detail

    def list_summaries(self) -> set[str]:
        """The paths of the outputs that are summaries."""
        classes = self._session.registry.all("transforms")
        steps = [step for step in self._manifest["options"]["steps"] if not self._is_writer(step)]
        summaries = [step for step in steps if classes[step["plugin"]].summarizes]
        paths = [output["path"] for output in self._manifest["outputs"]]
        return {
            path for path in paths if self._session.summarizes or any(is_for_output(step, path) for step in summaries)
        }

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
            and (self._may_have_run(plugin) or f"{plugin}.{name}" in self._session.settings)
            for setting in self._describe_option(f"{plugin}.{name}", value)
        ]

    def _may_have_run(self, plugin: str) -> bool:
        """The environment may also set options of writers and transforms that the job does not use."""
        registry = self._session.registry
        is_step = plugin in registry.all("writers") or plugin in registry.all("transforms")
        if not is_step or plugin in registry.all("readers") or self._is_standard(plugin):
            return True
        return any(step["plugin"] == plugin for step in self._manifest["options"]["steps"])

    def _is_writer(self, step: Entry) -> bool:
        """A transform and a writer may share a name, and then the outputs say whether the writer was used."""
        name = step["plugin"]
        if name not in self._session.registry.all("transforms"):
            return True
        return not _has_owner(step) and any(output["writer"] == name for output in self._manifest["outputs"])

    def _describe(self, kind: str, name: str, options: Entry, scope: str = "") -> StepFacts:
        cls = self._session.registry.all(kind).get(name)
        first_paragraph = ((cls.__doc__ if cls else None) or "").strip().split("\n\n")[0]
        settings = [setting for option, value in options.items() for setting in self._describe_option(option, value)]
        return StepFacts(name, " ".join(first_paragraph.replace("`", "").split()), settings, scope)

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


def _has_owner(step: Entry) -> bool:
    return "source" in step or "output" in step


def _format_value(value: Any) -> str:
    if is_file(value):
        return f"{value['path']} (fingerprint {value['fingerprint']})"
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_format_value(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(_format_value, value)) or "none"
    return str(value).lower() if isinstance(value, bool | None) else str(value)
