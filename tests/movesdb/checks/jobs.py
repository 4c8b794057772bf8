"""Ways to check MOVES output: by one check alone, or by all that a submission meets."""

import moves_etl
from moves_etl import testing
from moves_etl_movesdb.checks import collect_checks
from moves_etl_movesdb.reader import MovesReader

WHO = {"eis.user_id": "demo", "eis.program_system_code": "NYDEC"}


def read_output(source):
    """The MOVES output as its reader gives it. It can be the source of several jobs."""
    return testing.run_reader(MovesReader(), source)


def one_check(check_id, source):
    """The result of one check, for a source or for what `read_output` gave."""
    (check,) = (check for check in collect_checks() if check.id == check_id)
    return testing.run_check(check, source if isinstance(source, moves_etl.Dataset) else read_output(source))


def blocks_of_submission(source, tmp_path, **options):
    try:
        moves_etl.convert(source, tmp_path / "out.zip", options=WHO | options)
    except moves_etl.BlockedError as error:
        return [check.id for check in error.report.checks if check.blocks]
    return []
