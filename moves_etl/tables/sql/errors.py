"""Turns a database driver's exceptions into one-line errors with a remedy."""

from moves_etl.errors import FrozenError, InputError, MovesEtlError, TemporaryError, detect_full_disk

PASSWORD_VARIABLE = "MOVES_ETL_PASSWORD"
OPTION_FILE_VARIABLE = "MOVES_ETL_OPTION_FILE"
# MySQL's codes for a server that is unreachable, busy, shutting down or out of space, and for a killed query.
_TEMPORARY_CODES = {1021, 1040, 1053, 1114, 1158, 1160, 1203, 1205, 1213, 1226, 1317, 1927, 2002, 2003, 2006, 2013}
_TEMPORARY_SQLITE_MESSAGES = ("database is locked", "disk I/O error")
_ACCESS_DENIED_CODES = {1044, 1045, 1130, 1142, 1698}
_LOST_CONNECTION_CODES = {2006, 2013}


def explain_error(error: BaseException, label: str, timeout: float) -> MovesEtlError:
    code = error_code(error)
    message = str(error.args[-1] if code else error).splitlines()[0].rstrip(".")
    if code in _LOST_CONNECTION_CODES and _is_socket_timeout(error.__context__):
        return timeout_error(label, timeout)
    if code is None and (disk_error := detect_full_disk(error, label)):
        return disk_error
    if code in _TEMPORARY_CODES or message in _TEMPORARY_SQLITE_MESSAGES:
        return TemporaryError(
            f"{label}: the database is unreachable or busy ({message}). Check that it runs, and try again."
        )
    if is_access_denied(error):
        return InputError(
            f"{label}: the server refused this user ({message}). "
            f"Put the password in {PASSWORD_VARIABLE}, or name an option file in {OPTION_FILE_VARIABLE}."
        )
    if message == "database disk image is malformed":
        return InputError(f"{label}: the SQLite file is damaged or cut short. Copy it again.")
    return InputError(f"{label}: {message}. Check the database's name and state.")


def is_access_denied(error: BaseException) -> bool:
    return error_code(error) in _ACCESS_DENIED_CODES


def error_code(error: BaseException) -> int | None:
    """MySQL's number for the error. SQLite's errors have none."""
    return error.args[0] if error.args and isinstance(error.args[0], int) else None


def timeout_error(label: str, timeout: float) -> FrozenError:
    return FrozenError(
        f"{label}: the server gave no answer for {timeout:,g} seconds. Check that it is not frozen, and try again. "
        "If it is only slow, raise run.server_timeout."
    )


def _is_socket_timeout(cause: BaseException | None) -> bool:
    """A TimeoutError with an errno is not our limit: the system found the connection dead."""
    return isinstance(cause, TimeoutError) and cause.errno is None
