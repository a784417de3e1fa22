"""A FIX engine on a bare socket, which drives a Limiter with text. It needs no QuickFIX."""

import socket
import threading
from contextlib import suppress

from raw_client import LOGON, TERMS, Client, framed


class TextEngine(Client):
    def __init__(self, exchange, limiter, name="TEXT"):
        self.name, self._exchange, self._lock = name, exchange, threading.Lock()
        self.heard = []
        self.connection = limiter.connect(name, lambda req_id: self.send("XLQ", f"6136={req_id}"))
        self.log_on()

    def log_on(self):
        self.socket = socket.create_connection(("127.0.0.1", self._exchange.port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.seq, self.buffer = 0, b""
        self.reader = threading.Thread(target=self._read_all, daemon=True)
        self.send("A", LOGON)
        self.reader.start()

    def send(self, kind, fields):
        with self._lock:
            message = framed(self.content(kind, fields))
            if decision := self.connection.outbound(message):
                with suppress(OSError):
                    self.socket.sendall(message)
            else:
                self.seq -= 1
        return decision

    def order(self, name):
        return self.send("D", f"11={name}|{TERMS}")

    def _read_all(self):
        with self.socket, suppress(AssertionError, OSError):
            while True:
                fields = self.read()
                self.connection.inbound(self.raw)
                self.heard.append(fields)
        self.connection.closed()
