import subprocess
import sys

import pytest

from pvscout.store.inspection import Inspection
from tests.mosquitto import Listener, Mosquitto, wait_until
from tests.store.samples import finding, update_of


def flush(folder, url, *options):
    command = [sys.executable, "-m", "pvscout", "flush", folder, "--mqtt", url, *options]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def folder(tmp_path):
    for number in (1, 2):
        with Inspection.create(tmp_path / "out", f"drone{number}") as inspection:
            inspection.apply(update_of(finding(number), thermal=b"T"))
    return tmp_path / "out"


def test_flush_sends_the_earlier_inspections_too_and_only_once(folder, tmp_path):
    broker = Mosquitto(tmp_path)
    away = flush(folder, broker.url)
    assert away.returncode == 0
    assert "2 left in the outbox" in away.stdout
    assert "nothing listens" in away.stderr
    with broker, Listener(broker.port) as listener:
        assert flush(folder, broker.url).stdout.count("sent 1 findings and 1 pictures") == 2
        assert flush(folder, broker.url).stdout.count("nothing is owed") == 2
        assert flush(folder, broker.url, "--again").returncode == 0
        wait_until(lambda: len(listener.messages) == 8)
    ends = ("drone2/findings", "drone2/images/f2", "drone1/findings", "drone1/images/f1")
    assert [message.topic for message in listener.messages] == [f"pvscout/{e}" for e in ends] * 2


def test_a_refused_login_fails_and_wrong_usage_is_told_apart(folder, tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        refused = flush(folder, broker.url.replace("//", "//pilot:hush@"))
    assert refused.returncode == 1
    assert "refused the login" in refused.stderr
    assert "hush" not in refused.stderr + refused.stdout
    assert flush(folder, "nonsense").returncode == 2
    assert flush(tmp_path, broker.url).returncode == 2
