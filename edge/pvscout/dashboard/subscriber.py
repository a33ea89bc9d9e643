"""The ground station's link to a broker. It reconnects by itself."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from pvscout.dashboard.messages import SUBSCRIPTIONS
from pvscout.dashboard.mqtt_source import MqttSource
from pvscout.publish.connection import explain, make_client
from pvscout.publish.settings import MqttSettings

_FIRST_ANSWER_TIMEOUT_S = 15


@contextmanager
def subscribed(
    settings: MqttSettings,
    client_id: str,
    source: MqttSource,
    on_subscribed: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Enter once the first attempt has an outcome, which `source.link_trouble` then tells.

    The session is persistent, so the broker keeps findings for a station that is away.
    """
    answered = threading.Event()

    def conclude(trouble: str | None) -> None:
        source.link_trouble = trouble
        answered.set()

    def on_connect(client: Client, _data: Any, _flags: Any, reason: ReasonCode, _: Any) -> None:
        if reason.is_failure:
            conclude(f"it refused the login ({reason})")
        else:
            client.subscribe([(topic, 1) for topic in SUBSCRIPTIONS])

    def on_subscribe(
        _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        refused = any(reason.is_failure for reason in reasons)
        conclude("it does not let this user read pvscout/#" if refused else None)
        on_subscribed()

    def on_connect_fail(*_: Any) -> None:
        # paho passes no error, but calls this while it is handling one.
        error = sys.exc_info()[1]
        conclude(explain(error) if isinstance(error, OSError) else "it cannot be reached")

    def on_disconnect(*_: Any) -> None:
        conclude(source.link_trouble or "the connection was lost")

    def on_message(_client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            source.receive(message.topic, bytes(message.payload), message.retain)
        except Exception as error:
            # It would end paho's thread, and come again with every restart.
            source.drop(repr(error)[:240])

    source.broker_url = settings.url
    client = make_client(settings, client_id, clean_session=False)
    client.on_connect, client.on_subscribe = on_connect, on_subscribe
    client.on_connect_fail, client.on_disconnect = on_connect_fail, on_disconnect
    client.on_message = on_message
    client.connect_async(settings.host, settings.port, settings.keepalive_s)
    client.loop_start()
    try:
        answered.wait(_FIRST_ANSWER_TIMEOUT_S)
        yield
    finally:
        client.disconnect()
        client.loop_stop()
