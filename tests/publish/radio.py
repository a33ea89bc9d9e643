"""A TCP relay on loopback that stands in for the radio link."""

import select
import socket
import threading
from contextlib import suppress


class Radio:
    """`cut` drops what is in the air and breaks every connection; `stall` only holds bytes up."""

    def __init__(self, broker_port):
        self._broker_port = broker_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.state = "up"
        self.hang_up_on = lambda _data: False
        self._peers = {}
        self._thread = threading.Thread(target=self._relay, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._set("closed")
        self._thread.join()
        for end in (self._server, *self._peers):
            end.close()

    def cut(self):
        self._set("cut")

    def stall(self):
        self._set("stalled")

    def restore(self):
        self._set("up")

    def _set(self, state):
        self._seen = threading.Event()
        self._wanted = state, self._seen
        assert self._seen.wait(60)

    _wanted = None

    def _relay(self):
        while self.state != "closed":
            ends = [self._server, *self._peers] if self.state != "stalled" else []
            for end in select.select(ends, [], [], 0.02)[0]:
                self._accept() if end is self._server else self._pass_on(end)
            if self._wanted:
                (self.state, seen), self._wanted = self._wanted, None
                for end in list(self._peers) if self.state == "cut" else ():
                    self._drop(end)
                seen.set()

    def _accept(self):
        near = self._server.accept()[0]
        with suppress(OSError):
            if self.state == "up":
                far = socket.create_connection(("127.0.0.1", self._broker_port))
                self._peers |= {near: far, far: near}
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return
        near.close()

    def _pass_on(self, end):
        with suppress(OSError, KeyError):
            if (data := end.recv(65536)) and not self.hang_up_on(data):
                self._peers[end].sendall(data)
                return
        self._drop(end)

    def _drop(self, end):
        if other := self._peers.pop(end, None):
            del self._peers[other]
            end.close()
            other.close()
