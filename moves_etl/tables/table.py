"""A table, whatever its form."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import attrs
import polars as pl

from moves_etl.domain.fields import FIELDS, Field, fold
from moves_etl.domain.wording import name_place
from moves_etl.errors import InputError, from_os_error
from moves_etl.tables.cell_parsing import NumberFormat, fix_for, parse
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.declarations import Declared
from moves_etl.tables.files.stamps import unchanged

if TYPE_CHECKING:
    from moves_etl.tables.sums.uniqueness import Uniqueness

Progress = Callable[[float, float], None]


class Table:
    """A delimited file, a Parquet file, a sheet of a workbook or a table of a database. `open_tables` makes them.

    The `fields` of its methods map the accepted spellings of headers to fields. Case, spaces and punctuation are
    ignored, and several spellings may lead to one field.
    """

    literal: frozenset[str] = frozenset()
    """The columns that one of our workbooks notes as text, in which NULL and 007 are only what they say."""
    is_export = False
    """Whether a program copied it out of a database, and so may have cut it short."""
    is_view = False
    _exact = False
    _continental = False
    _has_commas = False  # between its cells, as Excel writes them only where the decimal mark is a point
    _path: Path | None = None
    _stray: int | None = None  # the line of a row of data above the header

    def __init__(self, label: str, name: str, columns: tuple[str, ...]) -> None:
        self.label = label
        self.name = name
        self.full_name = name  # a sheet's own is cut to 31 characters
        self._columns = self._written_columns = columns

    @property
    def columns(self) -> Sequence[str]:
        """The headings, under our names where the user has given some with `--columns`."""
        return self._columns

    @property
    def parts(self) -> Sequence[Table]:
        """Itself, or each sheet of a table that passed Excel's limit of rows."""
        return [self]

    def _rename_columns(self, names: Sequence[str]) -> None:
        self._columns = tuple(names)

    def __repr__(self) -> str:
        return f"<Table {self.label}>"

    def has(self, *names: str) -> bool:
        """Whether all these columns are present."""
        return set(map(fold, names)) <= set(map(fold, self.columns))

    def letters(self, fields: Mapping[str, Field]) -> dict[str, str]:
        """In a sheet, the column letter of each field that is present."""
        return {}

    def blocks(
        self,
        fields: Mapping[str, Field],
        *,
        keep_unparsed: bool = False,
        percents: Collection[str] = (),
        progress: Progress | None = None,
        narrow: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """One or more frames of bounded size, with the fields that are present and each row's `line`.

        An unreadable cell is an error. With `keep_unparsed` it is null, and its text is in the column `field.unparsed`.
        In the fields named in `percents`, a sheet's cell that is shown as 50% gives 50. With `narrow`, an integer
        field may come in fewer than 64 bits, which differ from block to block. That is quicker for a large CSV file.
        """
        layout = self._layout(fields)
        positions = [int(position) for position, field in layout.fields.items() if field.name in percents]
        return self._blocks(attrs.evolve(layout, percents=positions, narrow=narrow), keep_unparsed, progress)

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        """One or more frames of every column under its own name, for a copy.

        Parquet keeps its types. Other cells are text: as written where the file shows that each is meant so, and
        otherwise without padding.
        """
        return (rows for _, rows in self._numbered_rows(progress))

    def _numbered_rows(self, progress: Progress | None) -> Iterator[tuple[pl.Series, pl.DataFrame]]:
        fields = {name: Field(f"column {number}", "text") for number, name in enumerate(self.columns, 1)}
        for block in self.blocks(fields, progress=progress):
            yield block["line"], pl.DataFrame({name: block[field.name] for name, field in fields.items()})

    def read(self, fields: Mapping[str, Field], *, keep_unparsed: bool = False) -> pl.DataFrame:
        """All the blocks as one frame."""
        frame = pl.concat(self.blocks(fields, keep_unparsed=keep_unparsed), how="diagonal")
        names = [field.name for field in self._layout(fields).fields.values()]
        return frame.select(*names, "line", *sorted(set(frame.columns) - {*names, "line"}))

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        """Like `blocks`, with no `line`. The keys of `fields` are spelled as the table's own `columns` are."""
        for block in self.blocks(fields, progress=progress, narrow=narrow):
            yield pl.DataFrame(column for column in block if column.name != "line")  # drop() would copy

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        """One or more frames of these columns, each in the type that the table gives it."""
        return (block[list(columns)] for block in self.rows(progress))

    def has_rows(self) -> bool:
        return any(block.height for block in self.typed_rows(self.columns[:1]))

    def sums(
        self,
        keys: Mapping[str, Field],
        quantity: str,
        progress: Progress,
        uniqueness: Uniqueness | None = None,
        *,
        masks_hours: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """The column `quantity` summed by the keys, with STATISTICS. A key may come more than once.

        `uniqueness` learns whether rows may repeat.
        """
        from moves_etl.tables.sums.blocks import Grouping, sum_blocks  # a job that sums no table is spared NumPy
        from moves_etl.tables.sums.rows import FrameRows
        from moves_etl.tables.sums.uniqueness import Uniqueness

        uniqueness = uniqueness or Uniqueness({})
        blocks = self.values({**keys, **uniqueness.key, quantity: FIELDS["quantity"]}, progress, narrow=True)
        grouping = Grouping([field.name for field in keys.values()], masks_hours)
        return sum_blocks(map(FrameRows, blocks), grouping, uniqueness)

    def declared(self) -> tuple[Declared, ...]:
        """Its columns' types and keys on MariaDB or MySQL. Nothing, where the form does not show them."""
        return ()

    def selection(self, rows: int) -> str | None:
        """How a table of so many rows was filtered, if the form says so, such as "was dumped with WHERE hourID = 8"."""
        return None

    def whole(self, rows: int) -> tuple[Table, int]:
        """The stored table and its size, where this one, of so many rows, is a share of it."""
        return self, rows

    def _layout(self, fields: Mapping[str, Field], *, wildcards: bool = False) -> Layout:
        spellings = {fold(name): field for name, field in fields.items() if field.name != "line"}
        positions: dict[str, int] = {}
        for position, column in enumerate(self.columns):
            if (field := spellings.get(fold(column))) and positions.setdefault(field.name, position) != position:
                raise InputError(
                    f"{self.label}: the columns {self.columns[positions[field.name]]!r} and {column!r} both give "
                    f"{field.name}. Delete or rename one of them."
                )
        found = {str(position): spellings[fold(self.columns[position])] for position in positions.values()}
        return Layout(self.label, self._written_columns or tuple(self.columns), found, wildcards)

    def _blocks(self, layout: Layout, keep_unparsed: bool, progress: Progress | None) -> Iterator[pl.DataFrame]:
        numeric, prose = layout.of_kind("integer", "number"), layout.of_kind("text")
        american = layout.is_typed and self._has_commas
        number_format = NumberFormat(
            partial(self._texts, layout), numeric, prose, continental=self._continental, american=american
        )
        if self._stray:
            raise InputError(
                f"{name_place(self.label, self._stray)}: this looks like a row of data, but stands above the header. "
                "Put one header at the top. If two files were joined, give them the same columns, or name both."
            )
        empty = True
        try:
            with unchanged([self._path] if self._path else []):
                for block in self._cells(layout, number_format, progress or (lambda done, total: None)):
                    if block.height:
                        empty = False
                        yield self._typed(block, layout, number_format, keep_unparsed)
        except OSError as error:
            raise from_os_error(error, self.label) from error
        if empty:
            yield pl.DataFrame(
                schema={field.name: field.dtype for field in layout.fields.values()} | {"line": pl.Int64}
            )

    def _typed(
        self, block: pl.DataFrame, layout: Layout, number_format: NumberFormat, keep_unparsed: bool
    ) -> pl.DataFrame:
        columns, unparsed = [], {}
        for position, field in layout.fields.items():
            values = block[position]
            if values.dtype == pl.String:
                values, unreadable = parse(values, field, number_format, exact=self._exact)
                if unreadable.null_count() < block.height:
                    unparsed[field] = unreadable.alias(field.unparsed)
            columns.append(values.alias(field.name))
        if unparsed and not keep_unparsed:
            row, _, field = min((text.is_not_null().arg_true()[0], f.name, f) for f, text in unparsed.items())
            letter = self.letters({self.columns[int(p)]: f for p, f in layout.fields.items()}).get(field.name)
            text = unparsed[field][row]
            raise InputError(
                f"{name_place(self.label, block['line'][row], letter)}: {text[:80]!r} cannot be read as {field.name}. "
                + fix_for(text, field)
            )
        return pl.DataFrame([*columns, block["line"], *unparsed.values()])

    def _texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        """The rows from the start, as text, for evidence of how the file writes its values."""
        raise NotImplementedError

    def _cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        """The rows of data with their `line`. A wanted column is either text or already of its field's type."""
        raise NotImplementedError
