"""Keeps what a step made of a batch, so that a nightly export works again only on the counties that have changed."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import attrs

from moves_etl.errors import PluginError
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.blocks import thinned
from moves_etl.pipeline.sources.archive import BatchArchive, pack, unpacked
from moves_etl.tables.files.folders import replace
from moves_etl.tables.grouping import group_rows


@attrs.frozen(eq=False)
class Results:
    """A folder of them. `job` stands for all that decides a result but the batch. With `afresh`, none is taken."""

    folder: Path
    job: str
    afresh: bool = False
    _used: set[Path] = attrs.field(factory=set)

    def path(self, step: object, batch: Dataset, shape: Shape, facts: Collection[str]) -> Path:
        """Where a step's result is kept. Of other runs than the batch's, only the values of these columns count."""
        own = {name: rows for name, rows in batch.tables.items() if not shape.is_shared(name)}
        runs = [run for rows in own.values() if "run" in rows.columns for run in group_rows(rows, ["run"])["run"]]
        digest = hashlib.sha256(repr((self.job, step, batch.meta)).encode())
        for name, rows in batch.tables.items():
            if name in own:
                content: object = rows.head(1).rows(), rows.height
                digest.update(thinned(rows).write_ipc_stream(None).getbuffer())
            else:
                others = [sorted(map(repr, rows[fact].unique())) for fact in sorted(facts) if fact in rows.columns]
                content = (rows.filter(rows["run"].is_in(runs)) if "run" in rows.columns else rows).rows(), others
            digest.update(repr((name, rows.schema, content)).encode())
        self._used.add(path := self.folder / f"{digest.hexdigest()}.zip")
        return path

    def load(self, path: Path, session: Session) -> list[Dataset] | None:
        """What was saved, if it is still whole. The session gets the step's remarks again."""
        if self.afresh or not path.is_file() or not (archive := BatchArchive(path.read_bytes())).is_whole():
            return None
        notes, *saved = unpacked(archive, session)
        for name, rows in notes.tables.items():
            session.notes.setdefault(name, []).append(rows)
        return saved

    def save(self, path: Path, made: Sequence[Dataset], session: Session) -> None:
        """The session holds this step's remarks alone. What cannot be saved is worked out again next time."""
        notes = {name: stack(frames) for name, frames in session.notes.items()}
        with suppress(OSError, PluginError):
            packed, part = io.BytesIO(), path.with_suffix(".part")
            pack([Dataset("notes", notes), *made], packed, {"notices": session.notices, "refusals": session.refusals})
            self.folder.mkdir(exist_ok=True)
            part.write_bytes(packed.getvalue())
            replace(part, path)

    def remove_unused(self) -> None:
        with suppress(OSError):
            for path in set(self.folder.iterdir()) - self._used:
                path.unlink()
