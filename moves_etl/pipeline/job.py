"""A job: what to read, do and write, as the command line, a pipeline file or a library call states it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from moves_etl.host.context import Purpose
from moves_etl.host.step import Step

# What every export holds beside its outputs. The snapshot is what the next run is compared with.
REPORTS, MANIFEST, SNAPSHOT = ("report.json", "report.html"), "manifest.json", ".inventory"
PIPELINE = "pipeline.toml"


@attrs.frozen(kw_only=True)
class Publish:
    """Where exports go, how many are kept, and whether to make one even if nothing has changed."""

    directory: str
    keep: int
    force: bool = False


@attrs.frozen(kw_only=True)
class Job:
    """`settings` are options by their full names, `PLUGIN.OPTION`. Relative paths start at `base`.

    `overrides` names the settings that the command line added to a pipeline file, and `files` is that file.
    `text` is what the file held when it was read.
    A program may hand over `plugins` themselves, and the `step_plugins` that its steps hold.
    """

    reads: tuple[Step, ...]
    transforms: tuple[Step, ...] = ()
    writes: tuple[Step, ...] = ()
    reports: tuple[str, ...] = ()
    settings: Mapping[str, Any] = attrs.field(factory=dict, repr=False)
    plugin_files: tuple[str, ...] = ()
    plugins: tuple[object, ...] = ()
    step_plugins: tuple[object, ...] = ()
    disabled_plugins: tuple[str, ...] = ()
    base: Path = Path()
    purpose: Purpose = "convert"
    publish: Publish | None = None
    unattended: bool = False
    overrides: frozenset[str] = frozenset()
    files: tuple[Path, ...] = ()
    text: str = attrs.field(default="", repr=False)
    dry_run: bool = False

    def extend(
        self,
        settings: Mapping[str, Any],
        reports: Iterable[str] = (),
        plugin_files: Iterable[str] = (),
        disabled_plugins: Iterable[str] = (),
    ) -> Job:
        """A pipeline file's job with more on top. Settings replace the file's, but waivers add to them.

        The further paths start at the current folder, and not at that of the file.
        """
        settings = dict(settings)
        if "check.waive" in settings and "check.waive" in self.settings:
            settings["check.waive"] = join_waivers(self.settings["check.waive"], settings["check.waive"])
        return attrs.evolve(
            self,
            settings={**self.settings, **settings},
            overrides=frozenset(settings),
            reports=(*self.reports, *(str(Path(path).absolute()) for path in reports)),
            plugin_files=(*self.plugin_files, *(str(Path(path).absolute()) for path in plugin_files)),
            disabled_plugins=(*self.disabled_plugins, *disabled_plugins),
        )


def join_waivers(*settings: Any) -> list[Any]:
    """Values of `check.waive` as one. Each is a waiver, a table of them, or a list of those."""
    return [entry for setting in settings for entry in (setting if isinstance(setting, list | tuple) else [setting])]
