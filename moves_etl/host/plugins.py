"""The interfaces that plugins implement. Each is an attrs class whose fields are its options."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import attrs

from moves_etl.domain.options import Options

if TYPE_CHECKING:
    import polars as pl

    from moves_etl.host.context import Context
    from moves_etl.model.dataset import Dataset
    from moves_etl.model.report import Report
    from moves_etl.tables.files.staging import Output
    from moves_etl.tables.source import Source


class Reader(Options):
    """Turns a source into datasets."""

    chosen_by: ClassVar[tuple[str, ...]] = ()
    """Options that make it the reader of a job's sources when they are set."""
    fallback: ClassVar[bool] = False
    """Whether it claims by loose signs, and so gives way to any other reader that claims the same source."""
    narrows: ClassVar[tuple[str, ...]] = ()
    """Readers whose claim it beats, unless another source of the job needs one of them."""
    unzips: ClassVar[bool] = False
    """Whether, when it is named, a zip of tables is unpacked for it. A zip that no reader claims always is."""

    def claims(self, source: Source) -> bool:
        """Whether the source's content is this reader's kind. One that never claims is chosen with `--from`."""
        return False

    def accepts(self, source: Source) -> bool:
        """Where it is `chosen_by` an option of a job with several sources: whether this is one that it is meant for.

        Any other goes to the reader that claims it.
        """
        return True

    def nearest(self, source: Source) -> tuple[int, str] | None:
        """For a source that no reader claims: how many of the columns that it needs are there, and what is lacking."""
        return None

    def instead(self, source: Source, context: Context) -> str | None:
        """The name of another reader that is to take a source which this one claims, where that depends on the job."""
        return None

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        """The units to read: files that belong together joined, and a folder of many databases split."""
        return sources

    def fingerprint(self, source: Source, context: Context) -> str | None:
        """Text that changes whenever `read` may give something else, found without reading the source.

        A published export reads a source again only when this changes. None, for any doubt, has it read every time.
        `moves_etl.fingerprint` makes one of files. The reader's own options are taken into account already.
        """
        return None

    def read(self, source: Source, context: Context) -> Iterable[Dataset]:
        """Batches of any size, in any order. The core regroups them by county."""
        raise NotImplementedError


class Transform(Options):
    """Turns one batch of whole counties into another. It keeps no state, since two batches may be at work at once."""

    takes: ClassVar[tuple[str, ...]] = ("inventory",)
    summarizes: ClassVar[bool] = False
    """Whether it ends the inventory in a table of results. Its job may then have scenarios, and sources of several
    shapes: each is made an inventory by itself, and this transform gets them all, with a `scenario` column."""
    only_selects: ClassVar[bool] = False
    """Whether it only keeps or drops rows, as a filter does. The rows that it drops are then not checked."""

    sums_detail: ClassVar[bool] = False
    """Whether it is a last sum, which gets all the detail that the rows have. Checks that ask for detail run first."""

    def gives(self, shape: str) -> str:
        """The shape of the result."""
        return shape

    def needs(self) -> Iterable[str]:
        """Columns, such as `road_type`, that must not be summed away before this transform."""
        return ()

    def gathers(self) -> bool:
        """Whether `apply` must see all counties at once."""
        return False

    def tests(self) -> Iterable[str]:
        """The codes of the pollutants on whose totals it gives a verdict, or `*` for any. Those must be whole."""
        return ()

    def uses_emissions(self) -> bool:
        """Where the transform summarizes: False if it reports only activity, so that a source may have no emissions."""
        return True

    def for_inventories(self) -> Transform | None:
        """In a summary of several kinds of source: the step that stands in for this one where a source is an
        inventory already. Of the summary itself: a step for each source, before those."""
        return None

    def splits_by(self) -> str | None:
        """A column, such as `month`, whose values `apply` never brings together.

        To save memory, the emissions of a very large county then come in several batches, each with some of its values.
        The county's other tables come with the first.
        """
        return None

    def shrink(self, data: Dataset, context: Context) -> Dataset:
        """Where the transform gathers: a batch cut down to what `apply` needs, to save memory."""
        return data

    def apply(self, data: Dataset, context: Context) -> Dataset:
        """The new batch. Declare any loss or change of mass with `context.drop` and `context.change`."""
        raise NotImplementedError


@attrs.frozen(eq=False)
class Part:
    """What a writer will put in one file, and the profile that it must pass.

    Where parts have several names, each file's name gains its own. The core rounds emissions and activity to `digits`
    significant digits, after the ledger and before the checks.
    """

    data: Dataset
    name: str = attrs.field(default="", kw_only=True)
    profile: str | None = attrs.field(default=None, kw_only=True)
    digits: int | None = attrs.field(default=None, kw_only=True)


class Writer(Options):
    """Writes datasets that have passed the gate."""

    takes: ClassVar[tuple[str, ...]] = ("inventory",)
    endings: ClassVar[tuple[str, ...]] = ()
    profile: ClassVar[str | None] = None
    keeps_unparsed: ClassVar[bool] = False
    """Whether it writes the text of cells that could not be read. Otherwise such a cell stops the job."""
    keeps_dimensions: ClassVar[bool] = False
    """Whether it writes any declared dimension, as a flat table does. Otherwise it gets only those in its `needs`."""
    validates: ClassVar[bool] = False
    """Whether `moves-etl validate` holds the shapes that this writer takes to its demands."""

    def needs(self) -> Iterable[str]:
        """Columns, such as `road_type`, that the inventory's `activity` must keep."""
        return ()

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        """A batch as it will be written. Declare what is left out with `context.drop`."""
        yield Part(data, profile=self.profile)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        """Write one part to `output.path`. The batches come in county order and can be gone through again."""
        raise NotImplementedError

    def describe_submission(self, data: Dataset | None) -> tuple[str | None, str | None] | None:
        """If it writes a submission: its type, QA or Production, and its agency. `data` is None until it is read."""
        return None

    @classmethod
    def promote_file(cls, source: Path, target: Path) -> None:
        """If it writes a submission: make the Production form of a file that it wrote. Any other makes nothing."""


class Reporter(Options):
    """Writes the report in one form."""

    endings: ClassVar[tuple[str, ...]] = ()

    def write(self, report: Report, path: Path, context: Context) -> None:
        raise NotImplementedError


class Reference(Options):
    """Serves reference tables, which plugins reach through `context.reference`."""

    def table(self, name: str) -> pl.DataFrame | None:
        """The table, or None where it is not at hand."""
        raise NotImplementedError

    def version(self) -> str | None:
        """Text that changes whenever the tables do. With None, a published export is made anew every time."""
        return None


class Listener(Options):
    """Learns how each job ended, to send a message or start the next step."""

    def refuse_bad_options(self) -> None:
        """For `validate`: raise InputError for a fault in its options that a run would work around."""

    def ended(self, report: Report, context: Context) -> None:
        """Called last, whether the job passed, was blocked, failed or was unchanged. It cannot change the outcome."""
        raise NotImplementedError


class Template(Options):
    """Writes the files that `moves-etl init` starts a user with."""

    def write(self, folder: Path, context: Context) -> str:
        """Fill an empty folder, and return a sentence on what to do next, in which `{folder}` stands for it."""
        raise NotImplementedError
