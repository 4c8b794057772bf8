"""Logs in to MariaDB or MySQL: with which user and password, over which TLS, and how long to wait."""

from __future__ import annotations

import math
import os
import ssl
from collections.abc import Sequence
from concurrent.futures import wait
from typing import Any

import pymysql
from sqlalchemy import URL, Engine, NullPool, create_engine, event

from moves_etl.errors import FrozenError, InputError
from moves_etl.tables.sql.errors import OPTION_FILE_VARIABLE, PASSWORD_VARIABLE, error_code, timeout_error
from moves_etl.tables.sql.option_file import Option, find_password, find_user, read_client_options
from moves_etl.tables.sql.tls import TlsSettings, read_tls_settings
from moves_etl.tables.threads import start_in_background

_PASSWORD_VARIABLES = (PASSWORD_VARIABLE, "MYSQL_PWD")
_CONNECT_SECONDS = 10
_LOGIN_SECONDS = 30  # enough for a server that must first wait for a slow name lookup
_SERVER_LACKS_TLS = 2026
_BROKEN_CONNECTION = (ssl.SSLEOFError, ssl.SSLSyscallError, ssl.SSLZeroReturnError)


def create_server_engine(url: URL, label: str, timeout: float) -> Engine:
    """`timeout` is the longest wait for one answer, in seconds."""
    if "+" not in url.drivername:  # the mysql dialect serves both servers; the mariadb one refuses MySQL
        url = url.set(drivername="mysql+pymysql")
    options = read_client_options()
    url = _add_credentials(url, options)
    tls = read_tls_settings(options)
    arguments: dict[str, Any] = {"connect_timeout": min(_CONNECT_SECONDS, math.ceil(timeout))}
    if url.get_driver_name() != "pymysql":
        if tls.is_required:
            raise InputError(f"{label}: {tls.place} asks for TLS, which needs PyMySQL. Begin the URL with mysql://.")
        return create_engine(url, poolclass=NullPool, connect_args=arguments)

    arguments |= {"read_timeout": timeout, "write_timeout": timeout}
    arguments |= _choose_tls_arguments(url, tls, label)
    engine = create_engine(url, poolclass=NullPool, connect_args=arguments)

    @event.listens_for(engine, "do_connect")
    def connect(dialect: object, record: object, positional: object, keywords: dict[str, Any]) -> Any:
        return _log_in(keywords, tls, label, timeout)

    return engine


def _add_credentials(url: URL, options: Sequence[Option]) -> URL:
    """The URL's own user and password win, then the environment's password, then the option file."""
    user = url.username or find_user(options)
    if url.password:
        return url.set(username=user)
    for variable in _PASSWORD_VARIABLES:
        if variable in os.environ:
            return url.set(username=user, password=os.environ[variable])
    return url.set(username=user, password=find_password(options, user))


def _choose_tls_arguments(url: URL, tls: TlsSettings, label: str) -> dict[str, Any]:
    if any(name.startswith("ssl") for name in url.query):
        if tls.is_required:  # PyMySQL would let the URL's settings replace all of the file's, even with weaker ones
            raise InputError(f"{label}: both this URL and {tls.place} have TLS settings. Remove those of the URL.")
        return {}
    if tls.is_required:
        # Given a context, PyMySQL refuses a server without TLS before it logs in. Versions before 1.2 did not.
        return {"ssl": tls.create_context()}
    if tls.is_disabled:
        return {"ssl_disabled": True}
    return {}  # PyMySQL then uses TLS if the server has it, as the mariadb client does


def _log_in(arguments: dict[str, Any], tls: TlsSettings, label: str, timeout: float) -> Any:
    """PyMySQL has one timeout for logins and queries alike, and a login must not take as long as a query may."""
    arguments = arguments | {"password": _encode_password(arguments.get("password") or "")}
    login = start_in_background(lambda: pymysql.connect(**arguments))
    wait([login], min(timeout, _LOGIN_SECONDS))
    if not login.done():
        if timeout < _LOGIN_SECONDS:
            raise timeout_error(label, timeout)
        raise FrozenError(
            f"{label}: the server did not answer the login within {_LOGIN_SECONDS} seconds. "
            "Check that it is not frozen, and try again."
        )
    try:
        return login.result()
    except pymysql.OperationalError as error:
        if tls.is_required and (problem := _describe_tls_failure(error)):
            raise InputError(
                f"{label}: {tls.place} asks for TLS, but {problem}. Correct the server's TLS or that file, or name "
                f"another option file in {OPTION_FILE_VARIABLE}."
            ) from error
        raise


def _encode_password(password: str) -> bytes:
    """PyMySQL tries only Latin-1, and its error would show a character of the password."""
    try:
        return password.encode("latin-1")
    except UnicodeEncodeError:
        return password.encode(errors="surrogateescape")


def _describe_tls_failure(error: Exception) -> str | None:
    """None where TLS is not the cause, or where another try may succeed."""
    cause = error.__context__
    if error_code(error) == _SERVER_LACKS_TLS:
        return "the server has none"
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"the server's certificate is not trusted ({cause.verify_message.rstrip('.')})"
    if isinstance(cause, ssl.SSLError) and not isinstance(cause, _BROKEN_CONNECTION):
        return f"the server did not accept the settings ({cause.reason})"
    return None
