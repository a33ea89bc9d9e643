"""A real Mosquitto on loopback, and a subscriber that keeps what it hears.

with Mosquitto(tmp_path) as broker, Listener(broker.port) as listener:
    ...  # publish to broker.url
    wait_until(lambda: len(listener.findings()) == 3)
"""

import getpass
import json
import secrets
import socket
import subprocess
import threading
import time

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests import needs


def wait_until(condition, timeout_s=60, what="the condition"):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Mosquitto:
    """`config` is added after the listener. It can be stopped and started on the same port."""

    def __init__(self, folder, config="allow_anonymous true", port=None):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = config
        self.log = folder / f"mosquitto-{self.port}.log"
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        path = self.log.with_suffix(".conf")
        # As root it would change to a user who cannot read the test's files.
        path.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{self.config}\n"
        )
        with self.log.open("w") as log:
            command = [needs.program("mosquitto"), "-c", path]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._running, what="Mosquitto to start")
        return self

    def stop(self, kill=False):
        if self.process:
            (self.process.kill if kill else self.process.terminate)()
            self.process.wait()
            self.process = None

    def _running(self):
        assert self.process.poll() is None, self.log.read_text()
        return " running" in self.log.read_text()


class Listener:
    """Subscribed once entered. It reconnects by itself; `prepare(client)` can add a login."""

    def __init__(self, port, topic="#", prepare=None, persistent=False):
        self.messages = []
        self.subscribed = threading.Event()
        self._port = port
        name = f"listener-{secrets.token_hex(4)}"
        self.client = Client(CallbackAPIVersion.VERSION2, name, clean_session=not persistent)
        self.client.reconnect_delay_set(0.1, 0.5)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self.subscribed.clear()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        if prepare:
            prepare(self.client)

    def __enter__(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        assert self.subscribed.wait(60), "the broker took no subscription"
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)

    def payloads(self, level):
        """Of pvscout/<any device>/<level>[/...], in the order heard."""
        return [m.payload for m in list(self.messages) if m.topic.split("/")[2:3] == [level]]

    def findings(self):
        """The highest revision of each id, withdrawn ones too."""
        heard = sorted(map(json.loads, self.payloads("findings")), key=lambda f: f["revision"])
        return {finding["id"]: finding for finding in heard}
