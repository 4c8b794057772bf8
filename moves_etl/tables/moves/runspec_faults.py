"""RunSpecs that should describe a run and do not, as rows of the shared table `table_faults`."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from moves_etl.tables.moves.faults import Fault
from moves_etl.tables.moves.runs import Evidence


def runspec_faults(evidence: Evidence, run_ids: Collection[int], all_ids: Collection[int]) -> Iterator[Fault]:
    """`run_ids` are the runs that count, of all that the source has.

    A RunSpec that the user named gets a row in every source, with no message where one of its runs may use it.
    """
    used = {spec.path for id in all_ids for spec in evidence.runspecs_of(id, len(all_ids), len(run_ids))}
    for id in sorted(run_ids):
        for spec in evidence.exceeded(id, len(all_ids), len(run_ids))[:1]:
            used.add(spec.path)
            reason = evidence.misfits(id)[spec.path]
            yield {
                "kind": "runspec",
                "message": f"Run {evidence.label}:{id} has more than its RunSpec asks for: {reason}.",
            }
    for path in evidence.named_runspecs:
        reasons = (evidence.misfits(id).get(path) for id in sorted(all_ids))
        reason = next(filter(None, reasons), "movesrun gives another name")
        message = f"--runspec names {path.name}, which describes none of the runs. In {evidence.label}, {reason}."
        yield {"kind": "named runspec", "runspec": str(path), "message": None if path in used else message}
