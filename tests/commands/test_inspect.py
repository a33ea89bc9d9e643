import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests import needs
from tests.flights import read_lines
from tests.mosquitto import Listener, Mosquitto, wait_until
from tests.running import pvscout, running

CONTRACT_FILES = {
    "frames.jsonl",
    "findings.jsonl",
    "findings.csv",
    "findings.geojson",
    "modules.geojson",
    "report.html",
}


def test_mosquitto_sub_receives_every_finding_of_a_real_flight(data, tmp_path):
    frames = [data / "flight-missouri" / "thermal" / f"DJI_{n}_T.JPG" for n in range(328, 338)]
    out, heard = tmp_path / "out", tmp_path / "heard"
    with Mosquitto(tmp_path) as broker, Listener(broker.port) as peer, heard.open("w") as file:
        peer.publish("ready", "{}", retain=True)
        topics = ("-t", "pvscout/drone/findings", "-t", "ready", "-q", "1")
        subscribe = [needs.program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port)]
        with subprocess.Popen([*subscribe, *topics], stdout=file) as subscriber:
            try:
                wait_until(heard.read_text)
                done = pvscout(
                    "inspect", *frames, "--out", out, "--mqtt", broker.url, "--device", "drone"
                )
                findings = read_lines(out / "findings.jsonl")

                def has_heard_all():
                    messages = list(map(json.loads, heard.read_text().split("\n")[:-1]))
                    return all(finding in messages for finding in findings)

                wait_until(has_heard_all)
            finally:
                subscriber.terminate()
        wait_until(lambda: peer.payloads("status") == [b"online", b"offline"])
        assert json.loads(peer.payloads("stats")[-1])["findings"] == len(findings)
    assert {path.name for path in out.iterdir()} > CONTRACT_FILES
    lines = read_lines(out / "frames.jsonl")
    assert [line["source"] for line in lines] == [frame.name for frame in frames]
    assert {f["module_id"] for f in findings} & {m["id"] for m in lines[5]["modules"]}
    assert all(finding["delta_t_k"] is None and finding["lat"] for finding in findings)
    assert len(list((out / "annotated").iterdir())) == len(frames)
    assert "frame 1 of 10" in done.stderr
    assert done.stdout.startswith("10 frames, ")
    assert "hold no temperatures" in done.stdout
    assert "all delivered" in done.stdout


def test_broken_files_are_skipped_a_rerun_keeps_all_and_the_outbox_waits(card, tmp_path):
    folder, broker = tmp_path / "my card", Mosquitto(tmp_path)
    shutil.copytree(card, folder)
    (folder / "empty.jpg").touch()
    (folder / "letter.png").write_text("Dear Sir")
    (folder / "cut.npy").write_bytes((card / "still_1.npy").read_bytes()[:5000])
    done = pvscout("inspect", folder, "--out", folder, "--mqtt", broker.url, "--threads", 1)
    assert all(f"skipped {folder / name}" in done.stderr for name in ("empty", "letter", "cut"))
    assert "3 files" in done.stdout
    assert f"pvscout flush '{folder}' --mqtt {broker.url}" in done.stdout
    first = read_lines(folder / "findings.jsonl")
    assert first

    again = pvscout("inspect", folder, "--out", folder, "--annotated", "none", "--irradiance", 500)
    assert "findings.csv:" not in again.stderr
    assert len(read_lines(folder / "frames.jsonl")) == 8
    assert not (folder / "annotated").exists()
    assert {f["irradiance_w_m2"] for f in read_lines(folder / "findings.jsonl")} == {500}
    (earlier,) = (folder / "earlier").iterdir()
    assert read_lines(earlier / "findings.jsonl") == first
    with broker, Listener(broker.port) as listener:
        pvscout("flush", earlier, "--mqtt", broker.url)
        wait_until(lambda: all(listener.findings().get(f["id"]) == f for f in first))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["nowhere"], 2, "does not exist"),
        (["empty"], 1, "no readable thermal picture in empty"),
        (["card", "--emissivity", "95"], 2, "--emissivity: should be less than or equal to 1"),
        (["card", "--mqtt", "localhost"], 2, "--mqtt: the broker's address must be"),
        (["card", "--irradiance", "sun.csv"], 2, "sun.csv: No such file"),
        (["card", "--irradiance", "bright"], 2, "--irradiance"),
        (["card", "--config", "bad.yaml"], 2, "nothing.pem is missing"),
        (["card", "--model", "empty"], 1, "empty is no model folder"),
    ],
)
def test_a_run_that_cannot_start_says_why_and_writes_nothing(
    card, tmp_path, arguments, status, message
):
    (tmp_path / "empty").mkdir()
    (tmp_path / "card").symlink_to(card)
    (tmp_path / "bad.yaml").write_text("mqtt: {url: 'mqtts://127.0.0.1', ca_file: nothing.pem}")
    done = pvscout("inspect", *arguments, "--out", "out", status=status, cwd=tmp_path)
    assert message in done.stderr
    assert not (tmp_path / "out").exists()


def test_options_override_the_settings_file_and_reach_the_camera_files(data, tmp_path):
    (tmp_path / "s.yaml").write_text("site: {name: Mühle}\nfiles: {emissivity: 0.5}\nout: other")
    picture = sorted((data / "plant-india").rglob("*.JPG"))[0]
    options = ("--config", tmp_path / "s.yaml", "--emissivity", 0.8, "--out", tmp_path / "out")
    ascii_terminal = os.environ | {"PYTHONIOENCODING": "ascii"}
    pvscout("inspect", picture, *options, env=ascii_terminal)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Mühle" in report
    assert ">0.8<" in report
    assert not (tmp_path / "other").exists()


@pytest.fixture
def long_card(card, tmp_path):
    (tmp_path / "long").mkdir()
    for number in range(2000):
        (tmp_path / "long" / f"{number}.npy").symlink_to(card / f"still_{number % 8 + 1}.npy")
    return tmp_path / "long"


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="looks into /proc")


def processes_naming(folder):
    """A forked helper has its parent's command line."""
    found = []
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if str(folder).encode() in entry.read_bytes():
                found.append(int(entry.parent.name))
    return found


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@on_linux
def test_helpers_end_with_the_command(long_card, tmp_path, ending):
    out = tmp_path / "out"
    with running(tmp_path / "log", "inspect", long_card, "--out", out, "--threads", 3) as run:
        run.wait_to_say("frame 1 of 2000")
        helpers = set(processes_naming(out)) - {run.process.pid}
        assert len(helpers) == 2
        run.end(ending)
        wait_until(lambda: not processes_naming(out), 60, "the helpers' end")
    assert "helper process" not in run.said


@on_linux
def test_one_thread_means_one_and_ctrl_c_keeps_the_results_so_far(long_card, tmp_path):
    out = tmp_path / "out"
    with running(tmp_path / "log", "inspect", long_card, "--out", out, "--threads", 1) as run:
        run.wait_to_say("frame 1 of 2000")
        assert os.listdir(f"/proc/{run.process.pid}/task") == [str(run.process.pid)]  # noqa: PTH208
        assert processes_naming(out) == [run.process.pid]
        assert run.end(signal.SIGINT) == 1
    assert "Interrupted" in run.said
    assert 1 <= len(read_lines(out / "frames.jsonl")) < 2000
    assert (out / "report.html").exists()


def test_a_picture_without_modules_is_not_called_healthy(tmp_path):
    np.save(tmp_path / "wall.npy", np.random.default_rng(0).normal(20, 0.05, (120, 160)))
    done = pvscout("inspect", tmp_path / "wall.npy", "--out", tmp_path / "out")
    assert "No solar module was recognised" in done.stdout
