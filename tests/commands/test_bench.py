import json

from tests.running import pvscout


def test_bench_needs_no_data_and_times_real_work(tmp_path):
    figures = json.loads(
        pvscout("bench", "--frames", 5, "--threads", 1, "--json", cwd=tmp_path).stdout
    )
    stills, video = figures["stills"], figures["video"]
    assert (stills["frames"], stills["key_frames"]) == (5, 5)
    assert (video["frames"], video["key_frames"]) == (30, 1)
    for timing in (stills, video):
        assert timing["modules_per_frame"] > 30
        assert all(timing["stage_ms"][stage] > 0 for stage in ("read", "detect", "survey", "store"))
        assert min(timing["fps"], timing["latency_p95_ms"]) > 0
    assert 30 < figures["peak_memory_mb"] < 250
    assert not list(tmp_path.iterdir())
    assert "frames per second" in pvscout("bench", "--frames", 1).stdout
