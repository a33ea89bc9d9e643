import tracemalloc

from pvscout.publish.publisher import Publisher
from pvscout.publish.settings import MqttSettings
from tests.mosquitto import Listener, wait_until
from tests.store.samples import finding, update_of


def test_ten_thousand_findings_drain_in_flat_memory(inspection, broker):
    inspection.apply(update_of(*map(finding, range(10_000))))
    # The broker keeps them for the listener, whose memory must not be counted.
    with Listener(broker.port, persistent=True) as listener:
        pass
    tracemalloc.start()
    try:
        with Publisher(inspection, MqttSettings(url=broker.url)) as publisher:
            assert publisher.drain()
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    print(f"peak {peak_bytes / 1e3:.0f} kB")
    assert peak_bytes < 1_000_000  # the payloads alone are 4 MB
    with listener:
        wait_until(lambda: len(listener.messages) >= 10_002)
    assert len(listener.findings()) == 10_000


def test_findings_acknowledged_just_before_a_broker_crash_are_sent_again(inspection, broker):
    inspection.apply(update_of(finding()))
    with Publisher(inspection, MqttSettings(url=broker.url)) as publisher:
        assert publisher.drain()
        broker.stop(kill=True)
        wait_until(lambda: publisher.backlog == 1)
        broker.start()
        wait_until(lambda: publisher.backlog == 0)
        broker.stop(kill=True)
        wait_until(lambda: publisher.state == "offline")
        assert (publisher.backlog, publisher.accepted) == (0, {"finding": 2})
