import json
import re

from tests import needs
from tests.mosquitto import Listener, Mosquitto, free_port
from tests.running import pvscout


def doctor(folder, status, **settings):
    (folder / "config.yaml").write_text(json.dumps(settings))
    said = pvscout(
        "doctor", "--config", folder / "config.yaml", "--wait-s", 60, status=status
    ).stdout
    return {name: state for state, name in re.findall(r"(?m)^(\S.{7}) ([a-z ]+):", said)}, said


def test_a_sound_set_up_passes_and_leaves_no_trace(card, tmp_path):
    with Mosquitto(tmp_path) as broker, Listener(broker.port) as listener:
        camera, mqtt = {"type": "replay", "path": str(card)}, {"url": broker.url}
        states, said = doctor(
            tmp_path, 0, camera=camera, mqtt=mqtt, out="a/b", storage={"quota_mb": 1}
        )
    passed = {name for name, state in states.items() if state.strip() == "ok"}
    assert passed == {"settings", "model", "camera", "broker", "disk"}
    assert re.search(r"640x512, [\d.]+ to [\d.]+ °C", said)
    assert not listener.messages
    assert not (tmp_path / "a").exists()


def test_every_fault_is_named_with_a_remedy(tmp_path):
    needs.package("pymavlink")
    (tmp_path / "file").touch()
    with Mosquitto(tmp_path, "allow_anonymous false") as broker:
        states, said = doctor(
            tmp_path,
            1,
            camera={"type": "uvc", "device": str(tmp_path / "video0")},
            telemetry={"url": f"tcp:127.0.0.1:{free_port()}"},
            vision={"model": "absent"},
            survey={"irradiance_log": "absent.csv"},
            mqtt={"url": broker.url, "username": "me", "password": "hunter2"},
            out="file/out",
        )
    failed = {name for name, state in states.items() if state.strip() == "FAILED"}
    assert failed == {"model", "camera", "telemetry", "irradiance", "broker", "disk"}
    assert said.count("to mend:") == len(failed)
    assert "hunter2" not in said
