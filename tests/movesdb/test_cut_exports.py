"""An export whose size is a known limit of rows has probably been cut."""

import pytest

import moves_etl
from moves_etl.tables.delimited import reader as csv_reader
from moves_etl.tables.exported_table import open_exported_tables
from moves_etl.tables.moves.faults import find_incomplete_tables
from tests import support


@pytest.mark.parametrize("limit", [1000, 50_000, 65_535, 100_000, 1_048_575])
def test_each_limit_is_known_and_one_row_more_or_less_is_none(tmp_path, limit):
    (table,) = open_exported_tables(support.write_csv(tmp_path / "out.csv", [support.emission()]), ())
    (fault,) = find_incomplete_tables((table, row_count) for row_count in (limit - 1, limit, limit + 1))
    assert (fault.kind, f"exactly {limit:,} rows" in fault.message) == ("cut", True)


@pytest.mark.parametrize(("row_count", "is_cut"), [(999, False), (1000, True)])
def test_an_export_that_ends_at_a_limit_blocks(tmp_path, monkeypatch, row_count, is_cut):
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", 9000)  # the rows of all blocks must be counted
    support.csv_folder(tmp_path, [support.emission(linkID=link + 1) for link in range(row_count)])
    assert moves_etl.validate(tmp_path).check("moves.cut-export").blocks == is_cut


def test_a_cut_shows_in_a_table_of_several_scenarios(cli, tmp_path):
    rows = [support.emission(linkID=link, scenario=name) for name in "ab" for link in range(1, 501)]
    result = cli("summary", support.csv_folder(tmp_path, rows))
    assert (result.exit_code, "moves.cut-export" in result.stderr) == (1, True)
