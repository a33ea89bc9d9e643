"""A network camera on loopback: real H.264 in RTP, interleaved on an RTSP connection."""

import re
import select
import socket
import struct
from contextlib import suppress
from itertools import cycle
from threading import Event, Thread

from tests.capture.made import save_video

_SDP = (
    "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=thermal\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
    "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1\r\n"
    "a=control:track\r\n"
)


class RtspCamera:
    """A context manager. While `plugged` is clear, it drops every connection."""

    def __init__(self, folder, greys, fps=25):
        options = ("-g", "5", "-x264-params", "slice-max-size=1200")
        stream = save_video(folder / "stream.h264", greys, *options, fps=fps).read_bytes()
        self._units = [unit for unit in re.split(b"\0?\0\0\1", stream) if unit]
        self._fps = fps
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._closing = Event()
        self._thread = Thread(target=self._accept, daemon=True)
        self.plugged = Event()
        self.url = f"rtsp://127.0.0.1:{self._listener.getsockname()[1]}/thermal"

    def __enter__(self):
        self.plugged.set()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.plugged.clear()
        self._closing.set()
        self._thread.join()
        self._listener.close()

    def _accept(self):
        while not self._closing.is_set():
            if select.select([self._listener], [], [], 0.05)[0]:
                with suppress(OSError), self._listener.accept()[0] as client:
                    client.settimeout(20)
                    while self.plugged.is_set() and self._answer(client) != "PLAY":
                        pass
                    self._play(client)

    def _answer(self, client):
        request = client.recv(8192).decode("latin-1")
        if not request:
            raise ConnectionError
        method, status, headers, body = request.split()[0], "200 OK", "", ""
        if method == "DESCRIBE":
            headers, body = "Content-Type: application/sdp\r\n", _SDP
        elif method == "SETUP" and "RTP/AVP/TCP" in request:
            headers = "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
        elif method == "SETUP":
            status = "461 Unsupported Transport"
        if number := re.search(r"CSeq: \d+", request):
            head = f"RTSP/1.0 {status}\r\n{number[0]}\r\nSession: 1\r\n{headers}"
            client.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        return method

    def _play(self, client):
        stamp = 0
        following = [*self._units[1:], self._units[0]]
        for number, (unit, after) in enumerate(cycle(zip(self._units, following, strict=True))):
            if not self.plugged.is_set():
                return
            more_slices = after[0] & 31 in (1, 5) and not after[1] & 0x80
            ends_picture = unit[0] & 31 in (1, 5) and not more_slices
            rtp = struct.pack(">BBHII", 0x80, 96 | ends_picture << 7, number & 0xFFFF, stamp, 1)
            client.sendall(struct.pack(">cBH", b"$", 0, len(rtp + unit)) + rtp + unit)
            if ends_picture:
                stamp += 90000 // self._fps
                if select.select([client], [], [], 1 / self._fps)[0]:
                    self._answer(client)
