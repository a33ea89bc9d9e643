import pytest

from pvscout.store.inspection import Inspection
from tests.mosquitto import Listener, Mosquitto


@pytest.fixture
def inspection(tmp_path):
    with Inspection.create(tmp_path / "out", "drone") as opened:
        yield opened


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def listener(broker):
    with Listener(broker.port) as subscribed:
        yield subscribed
