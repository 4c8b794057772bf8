"""What the steps of a job are handed: the `Run` that they share, and the `Flow` of data from one to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import groupby
from pathlib import Path

import attrs

from moves_etl.domain.options import Options
from moves_etl.domain.plugin_dimensions import all_dimension_names, declared_dimensions
from moves_etl.errors import InputError
from moves_etl.host.context import Context, Progress
from moves_etl.host.plugins import Transform
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import gather
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.ledger import Ledger
from moves_etl.model.report import EarlierWaiver
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.detail import native_columns, sum_away
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.overwrite import refuse_overwriting
from moves_etl.pipeline.sources.discovery import Reading, find_readings, read_batches
from moves_etl.pipeline.spool import Spool, spool_sources
from moves_etl.pipeline.validation.gate import Gate
from moves_etl.tables.files.staging import Staging

WatchStep = Callable[[Transform, "Flow", Callable[[], "Flow"]], "Flow"]


@attrs.define(eq=False)
class Run:
    """One run of a job. The session collects its notices, the gate its findings, and `readings` its sources.

    `staging` holds the files that it has written until they are moved into place, and `cleanup` all else to close.
    `later_plugins` are its transforms and writers, each with the `source` or `output` that it is for, if only for one.
    `watch_step` is called with each transform, the flow that it gets, and the call that applies it.
    """

    job: Job
    session: Session
    gate: Gate
    readings: list[Reading] = attrs.field(factory=list)
    batch_rows: int | None = None
    submissions: dict[object, tuple[str | None, str | None]] = attrs.field(factory=dict)  # by output
    earlier_waivers: list[EarlierWaiver] = attrs.field(factory=list)
    cleanup: ExitStack = attrs.field(factory=ExitStack)
    staging: Staging = attrs.Factory(lambda self: Staging(self.guard), takes_self=True)
    later_plugins: list[tuple[Options, dict[str, str]]] = attrs.field(factory=list)
    watch_step: WatchStep | None = None

    @property
    def guard(self) -> Callable[[Path, Path | None], None]:
        """Raises if a target, with the file that is staged for it, would replace an input."""
        return partial(refuse_overwriting, self.job, self.session, self.readings)

    def spool(self, shape: Shape) -> Spool:
        spool = Spool(shape, self.batch_rows, counts_activity=not self.session.uses_emissions)
        self.cleanup.callback(spool.close)
        return spool


@attrs.frozen(eq=False)
class Flow:
    """The data between two steps, and the ledger so far. There is none until the data has a measurable mass.

    Once a flow is `stopped`, the later steps pass it on untouched: their checks would only echo what has failed.
    The sources are read into one flow for each `scenario`, shape and list of a read's own transforms: the first, and
    its `others`. Each has the first `reading` that went into it.
    `summary_sources` are copies of them as read, one for each write that is a summary.
    Where checks ask for detail, `before_sum` keeps the data as it was before a transform summed that away.
    """

    spool: Spool
    ledger: Ledger | None
    source: Shape
    read_columns: frozenset[str]
    transformed: bool = False
    stopped: bool = False
    scenario: str | None = None
    others: tuple[Flow, ...] = ()
    before_sum: Flow | None = None
    reading: Reading | None = None
    summary_sources: tuple[Flow, ...] = ()

    @property
    def shape(self) -> Shape:
        return self.spool.shape

    @property
    def kept_detail(self) -> frozenset[str]:
        """The detail that stays though no step asks for it: that of an inventory as read, and declared dimensions."""
        if self.shape is not INVENTORY:
            return frozenset()
        as_read = self.read_columns.intersection(all_dimension_names()) if self.source is INVENTORY else frozenset()
        return as_read.union(declared_dimensions()) & self.spool.columns

    def detail(self, needs: frozenset[str]) -> frozenset[str]:
        """The columns that a plugin sees only if it asks for them."""
        if self.source is INVENTORY:
            source_columns = self.read_columns
        elif self.shape is INVENTORY:
            source_columns = frozenset()
        else:
            source_columns = native_columns(self.source)
        unasked = native_columns(self.shape) | native_columns(INVENTORY) | source_columns
        return (needs & self.spool.columns) - unasked | self.kept_detail

    def whole_cells(self, session: Session, needs: frozenset[str] = frozenset()) -> Iterator[Dataset]:
        """The batches as a check with these needs sees them."""
        if needs and self.before_sum:
            yield from self.before_sum.whole_cells(session, needs)
            return
        detail, context = self.detail(session.needs) - needs, Context(session.forked())
        # Months are never summed together, so a large county loses its detail month by month.
        for _, parts in groupby(self.spool.split_by("month" if detail else None), lambda numbered: numbered[1]):
            summed = [sum_away(part, detail, self.shape, context) for part, _ in parts]
            yield gather(summed, self.shape) if len(summed) > 1 else summed[0]

    def gathered(self) -> Dataset:
        return gather(self.spool, self.shape)


@attrs.frozen
class WholeCells:
    """A flow's batches as checks see them, which can be gone through again."""

    flow: Flow
    session: Session

    def __iter__(self) -> Iterator[Dataset]:
        return self.flow.whole_cells(self.session) if self.flow.kept_detail else iter(self.flow.spool)


def open_run(job: Job, progress: Progress | None = None) -> Run:
    registry = Registry([job.base / file for file in job.plugin_files], job.disabled_plugins)
    registry.add(job.plugins)
    registry.add(job.step_plugins, if_absent=True)
    session = Session(registry, job.settings, job.base, job.purpose, progress, read_whole, overrides=job.overrides)
    session.given = {type(plugin): plugin for plugin in job.plugins if isinstance(plugin, Options)}
    return Run(job, session, Gate(session), cleanup=session.cleanup)


def read_whole(place: str, reader: str | None, session: Session) -> Dataset:
    """A further source, for `context.open`."""
    readings = find_readings([Step(plugin=reader, place=place)], session, further=True)
    sources = ((reading.source.label, read_batches(reading, session)) for reading in readings)
    run = Run(Job(reads=()), session, Gate(session))
    with run.cleanup:
        spools, _ = spool_sources(sources, session.registry, run.spool)
        if not spools:
            raise InputError(f"{place} holds no rows. Check that it is the right file.")
        _, spool = spools[0]
        return gather(spool, spool.shape)
