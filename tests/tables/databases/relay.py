"""Stands between a test and its own server, to see what is sent or to stop passing bytes on."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, server_port):
        self.is_frozen = False
        self.connection_count = 0
        self.sent_by_client = bytearray()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.url = f"mysql://root@127.0.0.1:{self._listener.getsockname()[1]}/mysql"
        threading.Thread(target=self._accept, args=(server_port,), daemon=True).start()

    def _accept(self, server_port):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(("127.0.0.1", server_port))
                self._sockets += [client, server]
                self.connection_count += 1
                threading.Thread(target=self._pass_on, args=(client, server, self.sent_by_client), daemon=True).start()
                threading.Thread(target=self._pass_on, args=(server, client, bytearray()), daemon=True).start()

    def _pass_on(self, source, target, record):
        with suppress(OSError):
            while piece := source.recv(1 << 16):
                record += piece
                if not self.is_frozen:
                    target.sendall(piece)

    def close(self):
        for open_socket in self._sockets:
            with suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
            open_socket.close()
