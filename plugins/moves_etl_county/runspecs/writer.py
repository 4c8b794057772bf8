"""Writes a folder of RunSpecs, with the scripts that run them."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar, get_args

import attrs

from moves_etl import Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.domain.wording import some
from moves_etl_county.database.shape import SHAPE
from moves_etl_county.runspecs.document import render_runspec
from moves_etl_county.runspecs.presets import PresetName, Presets
from moves_etl_county.runspecs.runs import plan_runs
from moves_etl_county.runspecs.scripts import write_scripts
from moves_etl_county.runspecs.template import RunSpecTemplate, load_template


@attrs.frozen(kw_only=True)
class RunSpecWriter(Writer):
    """A folder with a MOVES RunSpec for each county database, and scripts that run them all on Windows and Linux."""

    name = "runspecs"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)

    preset: tuple[PresetName, ...] = option((), "What the runs are for. Several are joined. With none, it is nei.")
    template: Path | None = option(None, "A RunSpec of your own, to use in place of a preset.")

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        self._choose_pattern()  # so that a dry run finds a bad template too
        yield Part(data)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        if output.path.suffix.lower() in (".mrs", ".sql", ".xlsx", ".zip"):
            raise InputError(
                f"{output.path.name}: RunSpecs are written to a folder, with their scripts. Name one. "
                "For a second output of another kind, use a pipeline file."
            )
        pattern = self._choose_pattern()
        runs = plan_runs(batches, pattern.purpose, context)
        output.path.mkdir()
        for run in runs:
            (output.path / f"{run.name}.mrs").write_bytes(render_runspec(pattern.make_document(run, context), run))
        write_scripts(output.path, runs)
        context.notice(
            f"The RunSpecs run only in {runs[0].release.major}; for another MOVES, pass --moves-version. With "
            f"{some(run.input_database for run in runs)} on its server, start run.bat or run.sh in {output.path.name}."
        )

    def _choose_pattern(self) -> Presets | RunSpecTemplate:
        if self.template and self.preset:
            raise InputError("runspecs.template and runspecs.preset both say what to run. Keep one.")
        if self.template:
            return load_template(self.template)
        return Presets([name for name in get_args(PresetName) if name in (self.preset or ("nei",))])
