"""What two inventories were made with, and where that differs: MOVES's version and settings, options and code lists."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.wording import in_words, some
from moves_etl.host.plugins import Transform
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.publish.cache_key import describe_options, make_cache_key
from moves_etl.publish.manifest import Export, reporting_damage

Records = Iterable[Mapping[str, Any]]
_VERSION = "MOVES version"
_RUN_SUBJECTS = {
    "version": _VERSION,
    "scale": "MOVES calculation type",
    "domain": "MOVES scale",
    "time_step": "MOVES time step",
}
_SCHEMA = pl.Schema(dict.fromkeys(("subject", "old", "new"), pl.String()))
_SHORT_DIGEST = 8
_MOST_PLUGINS = 3


@attrs.frozen(kw_only=True)
class Circumstances:
    """Text by subject. `options` are those that are not defaults, and None where they were not recorded."""

    facts: Mapping[str, str] = attrs.field(factory=dict)
    options: Mapping[str, str] | None = None
    plugins: Mapping[str, str] = attrs.field(factory=dict)


def describe_source(runs: Records, header: pl.DataFrame) -> Circumstances:
    """Of a source that is no export. An inventory's header may name the model that made it."""
    facts = _describe_runs(runs)
    if "model_version" in header.columns and (versions := header["model_version"].drop_nulls().unique().to_list()):
        facts.setdefault(_VERSION, in_words(sorted(versions)))
    return Circumstances(facts=facts)


def describe_export(export: Export, only_steps: Container[str] | None = None) -> Circumstances:
    """With `only_steps`, the options that a step has for itself count only for those plugins."""
    with reporting_damage(export):
        manifest = export.manifest
        options = manifest.get("options", {})
        steps = list(options.get("steps", ()))
        if only_steps is None:
            steps += [{**source["options"], "plugin": source["reader"]} for source in manifest.get("inputs", ())]
        else:
            steps = [step for step in steps if step["plugin"] in only_steps]
        return Circumstances(
            facts=_describe_runs(manifest.get("runs", ())) | _describe_references(manifest.get("references", {})),
            options=_flatten_options(options.get("plugins", {}), steps),
            plugins=dict(manifest.get("plugins", {})),
        )


def describe_job(run: Run, runs: Records) -> Circumstances:
    """As the job's manifest will, but of the steps' own options only those of transforms."""
    job, session = run.job, run.session
    key = make_cache_key(job, session, (), load_secret_key=bytes)  # its digest of secrets is not used
    transforms = [plugin for plugin, _ in run.later_plugins if isinstance(plugin, Transform)]
    steps = [{**describe_options(step, session.base), "plugin": step.name} for step in transforms]
    return Circumstances(
        facts=_describe_runs(runs) | _describe_references(key.references),
        options=_flatten_options(key.options, steps),
        plugins=key.plugins,
    )


def compare_circumstances(old: Circumstances, new: Circumstances) -> pl.DataFrame:
    """Each `subject` that both sides know, and in which `old` and `new` differ."""
    rows = [(subject, text, new.facts[subject]) for subject, text in old.facts.items() if subject in new.facts]
    if old.options is not None and new.options is not None:
        for name in sorted({*old.options, *new.options}):
            rows.append((f"Option {name}", old.options.get(name, "default"), new.options.get(name, "default")))
    if old.plugins and new.plugins:
        names = [name for name in {**old.plugins, **new.plugins} if old.plugins.get(name) != new.plugins.get(name)]
        old_versions, new_versions = (
            some((f"{name} {side.plugins.get(name, 'absent')}" for name in names), _MOST_PLUGINS) for side in (old, new)
        )
        rows.append(("Software", old_versions, new_versions))
    return pl.DataFrame([row for row in rows if row[1] != row[2]], _SCHEMA, orient="row")


def word_differences(differences: pl.DataFrame) -> Iterator[str]:
    for subject, old, new in differences.iter_rows():
        yield f"{subject}: was {old}, now {new}."


def _describe_runs(runs: Records) -> dict[str, str]:
    values = defaultdict(set)
    for run in runs:
        for column, subject in _RUN_SUBJECTS.items():
            if run.get(column):
                values[subject].add(str(run[column]))
    return {subject: in_words(sorted(texts)) for subject, texts in values.items()}


def _describe_references(versions: Mapping[str, str | None]) -> dict[str, str]:
    return {
        "Code lists" if name == "codes" else f"Reference tables {name}": f"version {version}"
        for name, version in versions.items()
        if version
    }


def _flatten_options(by_plugin: Mapping[str, Mapping[str, Any]], steps: Records) -> dict[str, str]:
    """By `PLUGIN.OPTION`. Waivers and levels change no number, and are left out."""
    values = defaultdict(set)
    for step in [*({**options, "plugin": plugin} for plugin, options in by_plugin.items()), *steps]:
        for name, value in step.items():
            if name not in ("plugin", "source", "output") and step["plugin"] != GateOptions.name:
                values[f"{step['plugin']}.{name}"].add(_word_value(value))
    return {name: in_words(sorted(texts)) for name, texts in values.items()}


def _word_value(value: Any) -> str:
    if isinstance(value, Mapping) and "fingerprint" in value:
        return f"{value['path']} (content {value['fingerprint'][:_SHORT_DIGEST]})"
    if isinstance(value, list):
        return ",".join(map(_word_value, value)) or "empty"
    return value if isinstance(value, str) else json.dumps(value, sort_keys=True)
