import multiprocessing
from contextlib import closing
from dataclasses import replace

import cv2
import numpy as np
import pytest

from pvscout.capture.frame import Frame
from pvscout.runtime.running_inspection import Session
from pvscout.runtime.settings import Settings
from pvscout.runtime.workers import Detectors
from pvscout.simulate.flight import SimulatedFlight
from tests.flights import faults_missing_from, read_lines

cv2.setNumThreads(1)


def inspect(folder, frames, **pipeline):
    with Session(Settings(out=folder, pipeline={"threads": 1, **pipeline})) as session:
        results = list(session.pipeline.process_all(frames))
        session.conclude()
    return results


@pytest.fixture(scope="module")
def video():
    flight = SimulatedFlight(passes=1, length_m=20, fps=30, fault_share=0.05, glints=False)
    return [replace(flight.frame(index), source="video.mp4") for index in range(120, 160)]


def test_key_frames_find_the_faults_of_every_frame_and_each_frame_gets_its_line(video, tmp_path):
    keyed, full = tmp_path / "keyed", tmp_path / "full"
    results = inspect(keyed, video, annotated="all")
    assert all(result.is_key for result in inspect(full, video, key_frame_interval_s=0))
    keys = [index for index, result in enumerate(results) if result.is_key]
    assert keys == [0, 25, 39]
    assert len(list((keyed / "annotated").iterdir())) == len(keys)
    assert len(read_lines(full / "findings.jsonl")) >= 3
    assert faults_missing_from(keyed, full) == faults_missing_from(full, keyed) == []
    lines = read_lines(keyed / "frames.jsonl")
    assert [line["index"] for line in lines] == list(range(120, 160))
    for line, whole in zip(lines, read_lines(full / "frames.jsonl"), strict=True):
        assert len(line["modules"]) >= 0.85 * len(whole["modules"]) > 0


def test_threads_change_nothing_in_the_results(video, tmp_path):
    stills = [replace(frame, stream_index=None, stream_time_s=None) for frame in video[::8]]
    outcomes = []
    for threads in (1, 3):
        folder = tmp_path / str(threads)
        inspect(folder, stills + video[:15] + stills[:1], threads=threads)
        findings = read_lines(folder / "findings.jsonl")
        places = [(f["module_id"], f["class"], f["delta_t_k"], f["lat"]) for f in findings]
        outcomes.append((places, read_lines(folder / "frames.jsonl")))
    assert outcomes[0] == outcomes[1]
    assert outcomes[0][0]


def test_the_frames_of_a_helper_that_is_killed_are_not_lost(video, caplog):
    def outlines(found):
        return np.array([view.corners_xy for view in found.modules])

    before = set(multiprocessing.active_children())
    with closing(Detectors(Settings().vision, helpers=1)) as detectors:
        expected = detectors.detect(video[0])
        helped = detectors.result(detectors.submit(video[0]))
        assert not caplog.records
        (helper,) = set(multiprocessing.active_children()) - before
        jobs = [detectors.submit(video[0]) for _ in range(2)]
        helper.kill()
        helper.join()
        jobs.append(detectors.submit(video[0]))
        for found in (helped, *map(detectors.result, jobs)):
            assert np.array_equal(found.grey, expected.grey)
            assert np.array_equal(outlines(found), outlines(expected))
    assert "helper process has ended" in caplog.text


def test_recorded_frames_are_not_read_far_ahead(video, tmp_path):
    taken = []
    endless = (taken.append(n) or video[n % len(video)] for n in range(10**6))
    with Session(Settings(out=tmp_path, pipeline={"threads": 2})) as session:
        results = session.pipeline.process_all(endless)
        next(results)
        results.close()
    assert len(taken) < 30


@pytest.mark.parametrize("shape", [(1, 1), (2, 700), (24, 32), (33, 17), (513, 641)])
def test_odd_and_empty_frames_give_a_line_and_no_finding(shape, tmp_path):
    noise = np.random.default_rng(0).normal(20, 0.05, shape).astype(np.float32)
    frames = [Frame(np.zeros(shape, np.uint8), False, "black.png"), Frame(noise, True, "flat.npy")]
    frames += [replace(frames[1], stream_index=i, stream_time_s=i / 30) for i in range(3)]
    inspect(tmp_path, frames)
    assert len(read_lines(tmp_path / "frames.jsonl")) == 5
    assert read_lines(tmp_path / "findings.jsonl") == []
