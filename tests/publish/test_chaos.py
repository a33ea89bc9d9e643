"""Kills the real service and the real broker, and cuts the link between them, at random moments.

The long form: PVSCOUT_CHAOS_ROUNDS=50 pytest -s tests/publish/test_chaos.py
"""

import json
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter

import cv2

from pvscout.simulate.flight import SimulatedFlight
from pvscout.store.inspection import Inspection
from tests.mosquitto import Listener, Mosquitto, wait_until
from tests.publish.radio import Radio

ROUNDS = int(os.environ.get("PVSCOUT_CHAOS_ROUNDS", "5"))
BLOWS = ("kill service", "kill broker", "cut link", "stall link, kill service", "kill both")


def write_replay(folder):
    """Unrelated pictures of faulty plants, so that every pass brings new findings."""
    folder.mkdir()
    for seed in range(2 * ROUNDS + 10):
        frame = SimulatedFlight(seed, passes=1, length_m=20, fault_share=0.1).frame(2)
        grey = cv2.normalize(frame.pixels, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        cv2.imwrite(str(folder / f"{seed:03}.png"), grey)


class Rig:
    def __init__(self, folder, broker, radio, listener):
        self.out, self.log = folder / "out", folder / "service.log"
        self.broker, self.radio, self.listener = broker, radio, listener
        self.config = folder / "config.yaml"
        camera = {"type": "replay", "path": "frames", "fps": 5, "loop": True, "drop_frames": False}
        settings = {"device": "drone", "out": "out", "camera": camera, "mqtt": {"url": radio.url}}
        self.config.write_text(json.dumps(settings | {"pipeline": {"threads": 1}}))
        self.service = None
        self.revisions = {}
        self.inspection_ids = set()

    def start_service(self):
        command = [sys.executable, "-m", "pvscout", "run", "--config", self.config]
        with self.log.open("a") as log:
            self.service = subprocess.Popen(command, stdout=log, stderr=log)

    def kill_service(self):
        self.service.kill()
        self.service.wait()

    def audit(self):
        """Nothing that was ever stored or heard is missing from the database."""
        heard = self.listener.findings()
        with Inspection.open(self.out) as inspection:
            assert inspection.database.rows("PRAGMA integrity_check") == [("ok",)]
            stored = {one.id: one.payload() for one in inspection.stored_findings()}
            self.inspection_ids.add(inspection.id)
        for finding_id, earlier in (*self.revisions.items(), *heard.items()):
            now = stored[finding_id]
            assert now == earlier or now["revision"] > earlier["revision"]
        self.revisions = stored

    def await_new_findings(self):
        def news():
            assert self.service.poll() is None, self.log.read_text()
            return inspection.database.value(query) != before

        query = "SELECT sum(revision) FROM findings"
        with Inspection.open(self.out) as inspection:
            before = inspection.database.value(query)
            wait_until(news, 180, "new findings")

    def strike(self, blow, chance):
        if blow == "cut link":
            self.radio.cut()
        if blow.startswith("stall"):
            self.radio.stall()
        if blow in ("kill broker", "kill both"):
            self.broker.stop(kill=True)
        if blow != "kill service":
            self.await_new_findings()
            time.sleep(chance.uniform(0, 0.3))
        if blow.endswith(("service", "both")):
            self.kill_service()
            self.radio.cut()
            self.start_service()
        if self.broker.process is None:
            wait_until(lambda: not self.listener.subscribed.is_set())
            self.broker.start()
        self.radio.restore()
        assert self.listener.subscribed.wait(60)


def test_no_stored_finding_is_lost(tmp_path):
    chance = random.Random(6)
    blows = [BLOWS[number % len(BLOWS)] for number in range(ROUNDS)]
    chance.shuffle(blows)
    write_replay(tmp_path / "frames")
    config = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    with (
        Mosquitto(tmp_path, config) as broker,
        Radio(broker.port) as radio,
        Listener(broker.port, persistent=True) as listener,
    ):
        broker.process.send_signal(signal.SIGUSR1)  # save the listener's session
        wait_until((tmp_path / "mosquitto.db").exists)
        rig = Rig(tmp_path, broker, radio, listener)
        rig.start_service()
        try:
            wait_until(lambda: listener.findings() or rig.service.poll() is not None, 180)
            for blow in blows:
                assert rig.service.poll() is None, rig.log.read_text()
                # Strike while the link is up, when there is something in the air to lose.
                heard = len(listener.payloads("findings"))
                wait_until(lambda n=heard: len(listener.payloads("findings")) > n, 180, "delivery")
                time.sleep(chance.uniform(0, 0.4))
                rig.audit()
                rig.strike(blow, chance)
            rig.await_new_findings()
            rig.service.terminate()
            assert rig.service.wait(180) == 0, rig.log.read_text()
        finally:
            rig.kill_service()
        flush = [sys.executable, "-m", "pvscout", "flush", rig.out, "--mqtt", broker.url]
        subprocess.run(flush, check=True)
        rig.audit()
        wait_until(lambda: listener.findings() == rig.revisions, what="every stored finding")
        messages = len(listener.payloads("findings"))
    exported = map(json.loads, (rig.out / "findings.jsonl").read_text().splitlines())
    assert list(exported) == [one for one in rig.revisions.values() if not one["withdrawn"]]
    assert len(rig.inspection_ids) == 1
    assert len(rig.revisions) > ROUNDS
    print(f"{dict(Counter(blows))}: {len(rig.revisions)} findings in {messages} messages")
