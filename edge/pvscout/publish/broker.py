"""A broker inside this process, for the demo and for a ground station that has no other."""

import asyncio
import logging
import secrets
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from pvscout.errors import PvscoutError

_LEVEL_OFFSET = 6  # in CONNECT, after the length and the letters of "MQTT"
_LONGEST_GREETING_BYTES = 65_536
_UNSUPPORTED_PROTOCOL = b"\x20\x02\x00\x01"
_NOT_AUTHORISED = b"\x20\x02\x00\x05"
_GREETING_TIMEOUT_S = 10
_STOP_TIMEOUT_S = 3


class EmbeddedBroker:
    """MQTT 3.1.1 with no TLS, and no memory across restarts."""

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        login: tuple[str, str] | None = None,
        first_client: str | None = None,
    ) -> None:
        """Port 0 takes any free one. `login` is the user and password that every client needs.

        With `first_client`, every other client id waits until `admit_all`, so that no backlog is
        acknowledged before its receiver has subscribed.
        """
        self.host, self.port = host, port
        self._login, self._first_client = login, first_client
        self._writers: set[asyncio.StreamWriter] = set()
        self._stop, self._open_to_all = asyncio.Event(), asyncio.Event()

    @property
    def url(self) -> str:
        """As this machine reaches it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"mqtt://[{host}]:{self.port}" if ":" in host else f"mqtt://{host}:{self.port}"

    def __enter__(self) -> "EmbeddedBroker":
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            raise PvscoutError(
                f"the embedded broker cannot listen on {self.host}:{self.port}: {error.strerror}"
            ) from error
        self.port = listener.getsockname()[1]
        # It logs every client that comes or goes as a warning or an error.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        started: Future[asyncio.AbstractEventLoop] = Future()
        self._thread = threading.Thread(
            target=asyncio.run, args=[self._serve(listener, started)], daemon=True
        )
        self._thread.start()
        self._loop = started.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(2 * _STOP_TIMEOUT_S)

    def admit_all(self) -> None:
        self._loop.call_soon_threadsafe(self._open_to_all.set)

    async def _serve(self, listener: socket.socket, started: Future[Any]) -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda *_: None)  # amqtt's tasks fail when a client vanishes
        try:
            from amqtt.broker import Broker

            plugins = {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            }
            self._broker = Broker(
                {"listeners": {"default": {"type": "external"}}, "plugins": plugins}
            )
            await self._broker.start()
            server = await asyncio.start_server(self._attend, sock=listener)
        except Exception as error:
            listener.close()
            started.set_exception(error)
            return
        started.set_result(loop)
        await self._stop.wait()
        server.close()
        for writer in list(self._writers):
            writer.close()
        with suppress(Exception):
            await asyncio.wait_for(self._broker.shutdown(), _STOP_TIMEOUT_S)

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.add(writer)
        try:
            head, body = await asyncio.wait_for(_read_packet(reader), _GREETING_TIMEOUT_S)
            if refusal := await self._screen(head, body):
                writer.write(refusal)
                await writer.drain()
            elif not reader.at_eof():
                await self._broker.stream_connected(_Replay(head + body, reader), writer, "default")
        except (Exception, asyncio.CancelledError):
            pass  # one client's trouble is not the broker's
        finally:
            self._writers.discard(writer)
            writer.close()

    async def _screen(self, head: bytes, body: bytes) -> bytes | None:
        """The CONNACK that turns this CONNECT away, or None once the client may come in."""
        from amqtt.adapters import BufferReader
        from amqtt.mqtt.connect import ConnectPacket

        if body[_LEVEL_OFFSET] == 5:  # amqtt would misread MQTT 5 and never answer
            return _UNSUPPORTED_PROTOCOL
        greeting = await ConnectPacket.from_stream(BufferReader(head + body))
        if self._login:
            offered = f"{greeting.username or ''}\0{greeting.password or ''}"
            if not secrets.compare_digest(offered.encode(), "\0".join(self._login).encode()):
                return _NOT_AUTHORISED
        if self._first_client not in (None, greeting.client_id):
            await self._open_to_all.wait()
        return None


async def _read_packet(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    head = await reader.readexactly(2)
    while head[-1] & 0x80 and len(head) < 5:
        head += await reader.readexactly(1)
    length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:]))
    if length > _LONGEST_GREETING_BYTES:
        raise ValueError("no MQTT greeting")
    return head, await reader.readexactly(length)


class _Replay:
    """A stream with the bytes already read put back in front."""

    def __init__(self, start: bytes, rest: asyncio.StreamReader) -> None:
        self._start, self._rest = start, rest

    def __getattr__(self, name: str) -> Any:
        return getattr(self._rest, name)

    async def readexactly(self, count: int) -> bytes:
        head, self._start = self._start[:count], self._start[count:]
        return head + await self._rest.readexactly(count - len(head))
