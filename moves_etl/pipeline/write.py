"""Step 5: has each writer write what passed the checks, to staged files that are not yet in place."""

from collections.abc import Sequence
from functools import partial

from moves_etl.errors import redact
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.model.report import Written
from moves_etl.pipeline.check import Prepared
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.outcome import make_report


def write(checked: Sequence[Prepared], run: Run) -> list[Written]:
    outputs: list[Written] = []
    for session in (run.session, *(item.session for item in checked)):
        session.report = partial(make_report, run)
        session.outputs = tuple(
            (item.writing.writer.name, item.writing.place) for item in checked if item.writing.place
        )
    # What goes into a database cannot be taken back if a file then fails, so it goes last.
    for item in sorted(checked, key=lambda item: isinstance(item.writing.place, str)):
        writer, place = item.writing.writer, item.writing.place
        if place is None:
            continue
        culprit, lines = f"The writer {writer.name!r}", item.ledger.lines() if item.ledger else ()
        for name, (spool, _) in sorted(item.parts.items()):
            output = run.staging.output(place, name if len(item.parts) > 1 else "")
            with blame(culprit):
                writer.write(spool, output, Context(item.session, spool.shape))
            paths = run.staging.targets(output, culprit)
            outputs += [Written(path=redact(str(path)), writer=writer.name, ledger=lines) for path in paths]
    return outputs
