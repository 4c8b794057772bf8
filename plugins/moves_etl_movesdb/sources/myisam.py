"""Finds the output databases in folders and zips of MyISAM files."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import attrs

from moves_etl import Context, InputError, Source
from moves_etl.domain.output_tables import TABLE_NAMES
from moves_etl.domain.wording import some
from moves_etl.tables.moves.forms import myisam
from moves_etl.tables.moves.runspec import find_runspecs
from moves_etl.tables.myisam.files import Folder, open_folder, walk_folders
from moves_etl.tables.myisam.table import MyisamTable


def claims(source: Source) -> bool:
    """Any database is claimed, so that a pattern may match inputs too. `arrange` passes over them."""
    path = Path(source.location)
    if myisam.is_server_file(path) or open_folder(path, ".").is_database:
        return True
    return any(map(myisam.is_output, walk_folders(path, myisam.SEARCH_DEPTH)))


def arrange(sources: Sequence[Source], context: Context) -> list[Source]:
    outputs: list[Source] = []
    other_labels: list[str] = []
    for source in sources:
        path = Path(source.location)
        if myisam.is_server_file(path):
            continue
        folders = [folder for folder in walk_folders(path) if not myisam.is_server_database(folder)]
        outputs += _find_outputs(source, folders)
        other_databases = [folder for folder in folders if folder.is_database and not myisam.is_output(folder)]
        other_labels += [myisam.narrow_source(source, folder).label for folder in other_databases]
    if not outputs:
        labels = other_labels or [source.label for source in sources]
        raise InputError(f"{some(labels)} has no movesoutput table. Name the output database of a MOVES run.")
    if other_labels:
        context.notice(f"Passed over, as they hold no MOVES output: {some(other_labels)}.")
    if open_labels := [output.label for output in outputs if _was_left_open(output)]:
        context.notice(
            f"A server had not closed movesoutput in {some(open_labels)}. It is read if its counts agree. "
            "Make sure that MOVES had finished; FLUSH TABLES on the server closes it."
        )
    return outputs


def _find_outputs(source: Source, folders: Sequence[Folder]) -> list[Source]:
    """An output that lies inside another is not among them: it may be a backup, and is reported as unread."""
    path = Path(source.location)
    outputs: dict[str, Source] = {}
    for folder in filter(myisam.is_output, folders):
        is_inside_output = any(str(parent) in outputs for parent in PurePosixPath(folder.part).parents)
        if not is_inside_output:
            outputs[folder.part] = myisam.narrow_source(source, folder)
    if outputs and "." not in outputs and (export := myisam.find_exported_emissions(path)):
        raise InputError(
            f"{source.label} holds both the export {export} and the database {next(iter(outputs))}, which may be the "
            "same run. Name the files or the database folders that you mean."
        )
    if len(outputs) == 1 and path.is_dir():  # the RunSpecs at the top can be of no other database
        (output,) = outputs.values()
        return [attrs.evolve(output, companions=tuple(find_runspecs(path)))]
    return list(outputs.values())


def _was_left_open(source: Source) -> bool:
    name = TABLE_NAMES["emissions"]
    files = myisam.list_table_files(source).get(name)
    return files is not None and MyisamTable(name, files, source.label).left_open()
