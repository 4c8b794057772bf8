"""Pairs each exported table of emissions with its own activity, movesrun, moveserror and RunSpecs.

Files belong together if they lie in one folder and have one prefix, such as `erie` in `erie_movesrun.csv`.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import attrs

from moves_etl import InputError, Source, Table
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import ACTIVITY_HINT, TABLE_NAMES, is_script_output
from moves_etl.tables.moves.forms.exports import open_output_table
from moves_etl.tables.moves.rate_tables import ask_for_activity

_COMPANION_ROLES = ("runs", "errors", "activity", "rates", "runspec")
_TABLE_WORDS = re.compile(
    "decoded(nonroad)?|moves(activity)?(output|run|error)?|runspec|activity|emissions?|output|errors?|csv"
)


@attrs.frozen
class Export:
    """A table of MOVES output in a file, or a RunSpec."""

    path: Path
    role: str
    name: str

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def prefix(self) -> str:
        """What is left of the file's name without the table's: `epa` of `epa_movesoutput.csv`."""
        return _TABLE_WORDS.sub("", fold(self.path.stem))

    @property
    def has_prefix(self) -> bool:
        """Whether the file's name has both a table's name and something more."""
        return self.prefix not in ("", fold(self.path.stem))

    @property
    def group(self) -> tuple[Path, str]:
        """The same for the files of one database."""
        return self.folder, self.prefix

    @property
    def is_script_output(self) -> bool:
        return self.role in TABLE_NAMES and is_script_output(self.name)

    @property
    def is_decoded(self) -> bool:
        return "decoded" in fold(self.name)

    def open_table(self) -> Table:
        return open_output_table(self.path, self.name)


def require_main_table(named: Collection[Export], main_role: str, label: str) -> None:
    roles = {export.role for export in named}
    if main_role in roles:
        return
    if "rates" in roles:
        raise InputError(ask_for_activity(label))
    hint = ACTIVITY_HINT if "activity" in roles else ""
    raise InputError(
        f"{label}: {TABLE_NAMES[main_role]} is missing. Export it too, with its header row, and name it or its "
        f"folder.{hint}"
    )


def pair_exports(
    labels: Mapping[Export, str], beside: Sequence[Export], main_role: str, *, allows_spare_activity: bool = False
) -> list[Source]:
    """One source for each table in the `main_role`. The user named the keys of `labels`, and not those `beside`."""
    outputs = [export for export in labels if export.role == main_role]
    candidates = _Candidates(list(labels), beside, main_role)
    outputs_per_file = Counter(output.path for output in outputs)
    paired = set(outputs)
    sources = []
    for output in outputs:
        companions = candidates.choose_companions(output)
        # A table of activity that several outputs share is read with the first.
        companions = [export for export in companions if export.role != "activity" or export not in paired]
        paired.update(companions)
        label = labels[output] if outputs_per_file[output.path] == 1 else f"{labels[output]}[{output.name}]"
        paths = tuple(dict.fromkeys(export.path for export in companions))
        sources.append(Source(str(output.path), label, part=output.name, companions=paths))
    for export in labels:
        may_be_spare = export.role not in TABLE_NAMES or (export.role == "activity" and allows_spare_activity)
        if export not in paired and not may_be_spare:
            raise InputError(
                f"{export.path}: cannot tell which emissions table this belongs to. Put the files of each database in "
                "a folder of their own, or give their names one prefix."
            )
    return sources


class _Candidates:
    """The exports that may go with an output. They are indexed, since a folder may hold thousands."""

    def __init__(self, named: Sequence[Export], beside: Sequence[Export], main_role: str) -> None:
        output_roles = ("emissions", main_role)
        outputs = [export for export in named if export.role == main_role]
        named_groups = {output.group for output in outputs}
        groups_with_output = {export.group for export in (*named, *beside) if export.role in output_roles}
        usable_beside = [export for export in beside if _may_serve_unnamed(export, named_groups)]

        self._named_with_only_output: dict[str, list[Export]] = defaultdict(list)
        for export in named:
            if len(outputs) == 1 and export.role != main_role:
                self._named_with_only_output[export.role].append(export)

        self._by_group: dict[tuple[str, tuple[Path, str]], list[Export]] = defaultdict(list)
        self._shared_by_folder: dict[tuple[str, Path], list[Export]] = defaultdict(list)
        for export in (*named, *usable_beside):
            if export.role in output_roles:
                continue
            self._by_group[export.role, export.group].append(export)
            if export.group not in groups_with_output:
                self._shared_by_folder[export.role, export.folder].append(export)

    def choose_companions(self, output: Export) -> list[Export]:
        companions = []
        for role in _COMPANION_ROLES:
            candidates = self._find_in_role(output, role)
            if role in TABLE_NAMES and len(candidates) > 1:  # a database has several tables of rates, and RunSpecs
                candidates = [_choose_nearest(candidates, output)]
            companions += candidates
        return companions

    def _find_in_role(self, output: Export, role: str) -> list[Export]:
        named = self._named_with_only_output[role]
        with_same_prefix = self._by_group[role, output.group]
        if len(named) > 1 and role != "runspec":
            return with_same_prefix or named
        return named or with_same_prefix or self._shared_by_folder[role, output.folder]


def _may_serve_unnamed(export: Export, named_groups: Collection[tuple[Path, str]]) -> bool:
    """Activity counts only if it is named, and erie_movesrun.csv says nothing of tompkins_movesoutput.csv."""
    return export.role != "activity" and (not export.has_prefix or export.group in named_groups)


def _choose_nearest(candidates: Sequence[Export], output: Export) -> Export:
    """The only one in the output's own file, else the only one in its format."""
    in_same_file = [export for export in candidates if export.path == output.path]
    in_same_format = [export for export in candidates if export.path.suffix == output.path.suffix]
    for nearest in (in_same_file, in_same_format):
        if len(nearest) == 1:
            return nearest[0]
    labels = " and ".join(export.open_table().label for export in candidates)
    raise InputError(
        f"{output.path}: {labels} could each be its {TABLE_NAMES[candidates[0].role]}. If they are parts of one table, "
        "join them. Otherwise keep one, or give the files of each database one prefix."
    )
