"""Opens the packages in which county databases go to EIS, so that `diff` can compare what they hold."""

from __future__ import annotations

import shutil
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from moves_etl.errors import InputError
from moves_etl.host.step import Step
from moves_etl.pipeline.sources.zips import ANY_GROWTH_BYTES
from moves_etl.publish.manifest import Export, reporting_damage
from moves_etl.tables.gzip_files import MOST_GROWTH
from moves_etl.tables.myisam.files import walk_folders


def is_package(path: Path) -> bool:
    """Whether it is a zip of an XML file and a further zip."""
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as package:
            return sorted(Path(name).suffix.lower() for name in package.namelist()) == [".xml", ".zip"]
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):  # its reader words the fault
        return False


def list_packages(export: Export) -> list[Path]:
    """Those among an export's outputs. Any zip of it that has changed since may have been one."""
    with reporting_damage(export):
        names = [name for name in export.manifest["files"] if name.lower().endswith(".zip")]
    for name in names:
        if not export.is_intact(name):
            raise InputError(f"{export.folder / name} is gone or altered. Restore it, or name another export.")
    return [export.folder / name for name in names if is_package(export.folder / name)]


def unpack_databases(packages: Iterable[Path], label: str, folder: Path) -> list[Step]:
    """A read of each package's zip of databases, which is put in the folder. Packages of the same zip give one."""
    steps: dict[str, Step] = {}
    for number, path in enumerate(packages):
        inner_zip = folder / f"{number}.zip"
        name = _extract_inner_zip(path, inner_zip)
        if any(part.is_database for part in walk_folders(inner_zip)):
            steps.setdefault(name, Step(place=str(inner_zip), label=f"{label}[{name}]"))
    return list(steps.values())


def _extract_inner_zip(path: Path, target: Path) -> str:
    """Gives its name."""
    try:
        with zipfile.ZipFile(path) as package:
            (member,) = (member for member in package.infolist() if member.filename.lower().endswith(".zip"))
            if member.file_size > max(ANY_GROWTH_BYTES, MOST_GROWTH * member.compress_size):
                raise InputError(f"{path}: {member.filename} grows over {MOST_GROWTH} times. Unpack it, and name that.")
            with package.open(member) as packed, target.open("wb") as file:
                shutil.copyfileobj(packed, file, 1 << 20)
        zipfile.ZipFile(target).close()
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(f"{path}: the zip is damaged, or has a password. Unpack it, or copy it again.") from None
    return member.filename
