"""Tells a server that has frozen from one that is at work on a long query."""

from __future__ import annotations

import io
import socket
import time
from collections.abc import Mapping
from typing import Any

import pymysql

from moves_etl.errors import SILENCE

_BUFFER_BYTES = 1 << 16
_LOST = {2003, 2006, 2013}
_STATE = "SELECT command, state FROM information_schema.processlist WHERE id = %s"


class WatchedConnection(pymysql.connections.Connection):
    """While it waits for an answer, it asks the server on a second connection whether its query is still running."""

    def __init__(self, timeout: float, settings: Mapping[str, Any]) -> None:
        self._timeout, self._settings, self._id = timeout, settings, None
        super().__init__(**{"write_timeout": timeout, **settings})
        with self.cursor() as cursor:
            cursor.execute("SELECT CONNECTION_ID()")  # behind a proxy, the handshake's is another
            self._id = cursor.fetchall()[0][0]

    @property
    def _rfile(self) -> io.BufferedReader[_Reader] | None:
        return self.__dict__.get("reader")

    @_rfile.setter
    def _rfile(self, file: io.BufferedIOBase | None) -> None:
        """PyMySQL reads through this. Its own file cannot be read again after a timeout."""
        if file:
            file.close()
        self.__dict__["reader"] = file and io.BufferedReader(_Reader(self, self.__dict__["_sock"]), _BUFFER_BYTES)

    def receive(self, channel: socket.socket, buffer: Any) -> int:
        usual, deadline = channel.gettimeout(), time.monotonic() + self._timeout
        try:
            while (left := deadline - time.monotonic()) > 0:
                channel.settimeout(min(left, self._timeout / 4))
                try:
                    return channel.recv_into(buffer)
                except TimeoutError:
                    if self._is_at_work(max(deadline - time.monotonic(), 0.01)):
                        deadline = time.monotonic() + self._timeout
            raise TimeoutError(f"{SILENCE} for {self._timeout:g} seconds")
        finally:
            channel.settimeout(usual)

    def _is_at_work(self, seconds: float) -> bool:
        if self._id is None:
            return False
        waits = dict.fromkeys(("connect_timeout", "read_timeout", "write_timeout"), seconds)
        try:
            with pymysql.connect(**{**self._settings, **waits}) as other, other.cursor() as cursor:
                cursor.execute(_STATE, [self._id])
                found = cursor.fetchall()
        except pymysql.Error as error:
            return bool(error.args) and error.args[0] not in _LOST  # to refuse one more connection is to answer
        # If the server is idle or sending, and nothing comes, the connection is dead.
        return any(doing != "Sleep" and state not in ("Writing to net", "Sending to client") for doing, state in found)


class _Reader(io.RawIOBase):
    def __init__(self, connection: WatchedConnection, channel: socket.socket) -> None:
        self._connection, self._channel = connection, channel

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._connection.receive(self._channel, buffer)
