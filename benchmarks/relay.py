"""A TCP relay that makes a loopback server seem distant, for benchmarks and tests."""

import select
import socket
import time
from collections import deque
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from urllib.parse import urlsplit

from benchmarks.child import child

HOST = "127.0.0.1"
OVERHEAD_SECONDS = 0.0001
"""Roughly what the relay itself adds in each direction. It is subtracted from the delay."""


class Relay:
    """Connects to the loopback server of `url`, and adds `round_trip` seconds, half each way.

    It is for small messages: a peer that lets its socket's buffers fill up is cut off.
    """

    def __init__(self, url: str, round_trip: float = 0.0) -> None:
        self._target, self._round_trip = urlsplit(url), round_trip
        self._stack = ExitStack()

    def __enter__(self) -> "Relay":
        delay = max(0.0, self._round_trip / 2 - OVERHEAD_SECONDS)
        self._pipe = self._stack.enter_context(child(_serve, self._target.port, delay))
        self.port: int = self._pipe.recv()
        user, at, _ = self._target.netloc.rpartition("@")
        self.url = self._target._replace(netloc=f"{user}{at}{HOST}:{self.port}").geturl()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def silence(self) -> None:
        """Deliver nothing, either way. Connections stay open, and new ones can be made."""
        self._tell("silence")

    def resume(self) -> None:
        """End the silence, and deliver what it held back."""
        self._tell("resume")

    def cut(self) -> None:
        """Close every connection, and lose what is on its way. New ones can be made."""
        self._tell("cut")

    def _tell(self, command: str) -> None:
        self._pipe.send(command)
        self._pipe.recv()


class _Wires:
    def __init__(self, port: int, delay: float) -> None:
        self.peers: dict[socket.socket, socket.socket] = {}
        """Where the bytes of each socket go, until it has no more."""
        self.queue: deque[tuple[float, socket.socket, bytes]] = deque()
        """When, where and what to deliver. Empty data closes the connection."""
        self._port, self._delay = port, delay

    def join(self, client: socket.socket) -> None:
        try:
            server = socket.create_connection((HOST, self._port))
        except OSError:
            client.close()
            return
        for source, target in ((client, server), (server, client)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            source.setblocking(False)
            self.peers[source] = target

    def read(self, source: socket.socket) -> None:
        data = b""
        with suppress(OSError):
            data = source.recv(1 << 16)
        self.queue.append((time.monotonic() + self._delay, self.peers[source], data))
        if not data:
            del self.peers[source]
            source.close()

    def deliver(self) -> float | None:
        """Send what is due, and say how long it is until more is."""
        while self.queue:
            if (wait := self.queue[0][0] - time.monotonic()) > 0:
                return wait
            _, target, data = self.queue.popleft()
            with suppress(OSError):
                if data:
                    target.sendall(data)
                    continue
            with suppress(OSError):
                target.shutdown(socket.SHUT_RDWR)  # `read` then sees its end, and closes it
        return None

    def cut(self) -> None:
        for each in self.peers:
            each.close()
        self.peers.clear()
        self.queue.clear()


def _serve(parent: Connection, port: int, delay: float) -> None:
    wires, silent = _Wires(port, delay), False
    with socket.create_server((HOST, 0)) as listener, suppress(EOFError):
        parent.send(listener.getsockname()[1])
        while True:
            wait = None if silent else wires.deliver()
            # Not epoll, which rounds a timeout up to the millisecond.
            sources: list[socket.socket | Connection] = [parent, listener, *wires.peers]
            ready = select.select(sources, [], [], wait)[0]
            for source in wires.peers.keys() & ready:
                wires.read(source)
            if listener in ready:
                wires.join(listener.accept()[0])
            if parent in ready:
                if (command := parent.recv()) == "cut":
                    wires.cut()
                else:
                    silent = command == "silence"
                parent.send("done")
