import sys

from moves_etl_movesdb import checks

NEW_CHECK = """
from moves_etl_movesdb.checks import moves_check

@moves_check("moves.new", "A new rule")
def new(data, context):
    return data["emissions"].clear()
"""


def test_a_check_in_a_new_file_is_registered_after_the_others(tmp_path, monkeypatch):
    (tmp_path / "a_new_subject.py").write_text(NEW_CHECK)
    monkeypatch.setattr(checks, "__path__", [*checks.__path__, str(tmp_path)])
    ids = [check.id for check in checks.collect_checks.__wrapped__()]
    del sys.modules["moves_etl_movesdb.checks.a_new_subject"]
    assert (ids[0], ids[-2:]) == ("moves.missing-months", ["moves.version-defect", "moves.new"])
    assert len(ids) == len(set(ids))
