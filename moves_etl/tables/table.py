"""The base class of a table in any form.

A file gives `_texts` and `_cells`, which this class turns into typed blocks. A database, whose columns have types
already, builds on `DatabaseTable`.
"""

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
from moves_etl.tables.cell_parsing import NumberFormat, parse_column, unreadable_cell_error
from moves_etl.tables.data_rows import Layout
from moves_etl.tables.declarations import Declared
from moves_etl.tables.files.stamps import refuse_changes

if TYPE_CHECKING:
    from moves_etl.tables.sums.uniqueness import Uniqueness

Progress = Callable[[float, float], None]
"""Is told how much is done, and how much there is in all."""


def ignore_progress(done: float, total: float) -> None:
    """The `Progress` of a pass that nobody watches."""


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
    """Whether it is a view of a database, and not a stored table."""
    how_read: str | None = None
    """Once it has been read: a note on the way that was taken, where there is more than one."""

    _keeps_text_exact = False  # whether text is meant just as it is stored, with its spaces and its NULL
    _separator: str | None = None  # of a delimited file; it hints at the decimal mark
    _path: Path | None = None  # the file that must not change while it is read
    _data_line_above_header: int | None = None

    def __init__(self, label: str, name: str, columns: tuple[str, ...]) -> None:
        self.label = label
        self.name = name
        self.full_name = name  # a sheet's own is cut to 31 characters
        self._columns = columns
        self._written_columns = columns  # as the file has them, whatever they are renamed to

    def __repr__(self) -> str:
        return f"<Table {self.label}>"

    # What the table has

    @property
    def columns(self) -> Sequence[str]:
        """The headings, under our names where the user has given some with `--columns`."""
        return self._columns

    @property
    def parts(self) -> Sequence[Table]:
        """Itself, or each sheet of a table that passed Excel's limit of rows."""
        return [self]

    def has(self, *names: str) -> bool:
        """Whether all these columns are present."""
        return set(map(fold, names)) <= set(map(fold, self.columns))

    def has_rows(self) -> bool:
        return any(block.height for block in self.typed_rows(self.columns[:1]))

    def letters(self, fields: Mapping[str, Field]) -> dict[str, str]:
        """In a sheet, the column letter of each field that is present."""
        return {}

    def declared(self) -> tuple[Declared, ...]:
        """Its columns' types and keys on MariaDB or MySQL. Nothing, where the form does not show them."""
        return ()

    def selection(self, rows: int) -> str | None:
        """How its `rows` were picked from a larger table, if the form says: "was dumped with WHERE hourID = 8"."""
        return None

    def whole(self, rows: int) -> tuple[Table, int]:
        """The stored table that this one was filtered from, and its number of rows. `rows` is this one's number."""
        return self, rows

    # Reading it as fields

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
        layout = attrs.evolve(self._find_layout(fields), percents=percents, narrow=narrow)
        return self._read_blocks(layout, keep_unparsed=keep_unparsed, progress=progress)

    def read(self, fields: Mapping[str, Field], *, keep_unparsed: bool = False) -> pl.DataFrame:
        """All the blocks as one frame."""
        frame = pl.concat(self.blocks(fields, keep_unparsed=keep_unparsed), how="diagonal")
        names = [field.name for field in self._find_layout(fields).fields.values()]
        unparsed_names = sorted(set(frame.columns) - {*names, "line"})
        return frame.select(*names, "line", *unparsed_names)

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        """Like `blocks`, with no `line`. The keys of `fields` are spelled as the table's own `columns` are."""
        for block in self.blocks(fields, progress=progress, narrow=narrow):
            yield pl.DataFrame(column for column in block if column.name != "line")  # drop() would copy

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

    # Reading it as it is, for a copy

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        """One or more frames of every column under its own name, for a copy.

        Parquet keeps its types. Other cells are text: as written where the file shows that each is meant so, and
        otherwise without padding.
        """
        return (rows for _, rows in self._read_numbered_rows(progress))

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        """One or more frames of these columns, each in the type that the table gives it."""
        return (block[list(columns)] for block in self.rows(progress))

    # What each form of file gives. Its frames name a column by its position, and have each row's `line`.

    def _read_texts(self, layout: Layout) -> Iterator[pl.DataFrame]:
        """The rows from the start, as text. They show how the file writes its decimals and nulls."""
        raise NotImplementedError

    def _read_cells(self, layout: Layout, number_format: NumberFormat, progress: Progress) -> Iterator[pl.DataFrame]:
        """The rows of data. A wanted column is either text or already of its field's type."""
        raise NotImplementedError

    # The steps that all forms share

    def _rename_columns(self, names: Sequence[str]) -> None:
        self._columns = tuple(names)

    def _make_text_fields(self) -> dict[str, Field]:
        return {heading: Field(f"column {number}", "text") for number, heading in enumerate(self.columns, 1)}

    def _read_numbered_rows(self, progress: Progress | None) -> Iterator[tuple[pl.Series, pl.DataFrame]]:
        """Each block's line numbers, and its text under the table's headings."""
        fields = self._make_text_fields()
        for block in self.blocks(fields, progress=progress):
            yield block["line"], pl.DataFrame({heading: block[field.name] for heading, field in fields.items()})

    def _find_layout(self, fields: Mapping[str, Field]) -> Layout:
        """Which column holds each of the fields."""
        field_by_spelling = {fold(spelling): field for spelling, field in fields.items() if field.name != "line"}
        field_by_position = {}
        heading_by_name: dict[str, str] = {}
        for position, heading in enumerate(self.columns):
            field = field_by_spelling.get(fold(heading))
            if field is None:
                continue
            if field.name in heading_by_name:
                raise InputError(
                    f"{self.label}: the columns {heading_by_name[field.name]!r} and {heading!r} both give "
                    f"{field.name}. Delete or rename one of them."
                )
            heading_by_name[field.name] = heading
            field_by_position[str(position)] = field
        return Layout(self.label, self._written_columns or tuple(self.columns), field_by_position)

    def _read_blocks(self, layout: Layout, *, keep_unparsed: bool, progress: Progress | None) -> Iterator[pl.DataFrame]:
        self._refuse_data_above_header()
        number_format = self._make_number_format(layout)
        is_empty = True
        try:
            with refuse_changes([self._path] if self._path else []):
                for cells in self._read_cells(layout, number_format, progress or ignore_progress):
                    if cells.height:
                        is_empty = False
                        yield self._parse_block(cells, layout, number_format, keep_unparsed)
        except OSError as error:
            raise from_os_error(error, self.label) from error
        if is_empty:
            schema = {field.name: field.dtype for field in layout.fields.values()}
            yield pl.DataFrame(schema=schema | {"line": pl.Int64})

    def _refuse_data_above_header(self) -> None:
        if self._data_line_above_header:
            place = name_place(self.label, self._data_line_above_header)
            raise InputError(
                f"{place}: this looks like a row of data, but stands above the header. "
                "Put one header at the top. If two files were joined, give them the same columns, or name both."
            )

    def _make_number_format(self, layout: Layout) -> NumberFormat:
        # Excel separates cells with commas where the decimal mark is a point, and with semicolons where it is a comma.
        return NumberFormat(
            partial(self._read_texts, layout),
            number_columns=layout.positions_of("integer", "number"),
            text_columns=layout.positions_of("text"),
            expects_decimal_comma=self._separator == ";",
            expects_decimal_point=self._separator == "," and layout.is_typed_by_user,
        )

    def _parse_block(
        self, cells: pl.DataFrame, layout: Layout, number_format: NumberFormat, keep_unparsed: bool
    ) -> pl.DataFrame:
        columns = []
        unreadable_by_field = {}
        for position, field in layout.fields.items():
            column = cells[position]
            if column.dtype == pl.String:
                column, unreadable = parse_column(column, field, number_format, exact=self._keeps_text_exact)
                if unreadable.null_count() < cells.height:
                    unreadable_by_field[field] = unreadable.alias(field.unparsed)
            columns.append(column.alias(field.name))
        if unreadable_by_field and not keep_unparsed:
            raise self._describe_first_unreadable(unreadable_by_field, cells["line"], layout)
        return pl.DataFrame([*columns, cells["line"], *unreadable_by_field.values()])

    def _describe_first_unreadable(
        self, unreadable_by_field: Mapping[Field, pl.Series], lines: pl.Series, layout: Layout
    ) -> InputError:
        first_rows = {field: texts.is_not_null().arg_true()[0] for field, texts in unreadable_by_field.items()}
        row = min(first_rows.values())
        field = min((field for field in first_rows if first_rows[field] == row), key=lambda field: field.name)
        fields = {self.columns[int(position)]: field for position, field in layout.fields.items()}
        place = name_place(self.label, lines[row], self.letters(fields).get(field.name))
        return unreadable_cell_error(place, unreadable_by_field[field][row], field)
