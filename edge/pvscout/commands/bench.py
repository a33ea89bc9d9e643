"""`pvscout bench`"""

import json
import platform
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from pvscout.commands.console import aligned
from pvscout.runtime.cores import keep_libraries_on_one_core, usable_threads

_VIDEO_FRAMES_PER_STILL = 6


def command(
    frames: Annotated[
        int, typer.Option(min=1, max=10_000, help="Stills; video gets six times as many.")
    ] = 50,
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="Cores to use; by default all, up to three.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A model folder, in place of the shipped.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Settings, such as a delegate, to time.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object.")] = False,
) -> None:
    """Time each stage on this machine, with simulated frames."""
    keep_libraries_on_one_core()
    from pvscout.runtime.benchmark import STAGES, Timing, measure, peak_memory_mb
    from pvscout.runtime.settings import load_settings, override

    settings = override(load_settings(config), "--threads", "pipeline.threads", threads)
    settings = override(settings, "--model", "vision.model", model)
    threads = settings.pipeline.threads or usable_threads()
    if not as_json:
        typer.echo(f"Simulated 640x512 frames on {platform.machine()}, threads: {threads}\n")
    stills = measure(settings, frames, video=False)
    video = measure(settings, frames * _VIDEO_FRAMES_PER_STILL, video=True)
    if as_json:
        about = {"machine": platform.machine(), "threads": threads, "simulated": True}
        figures = {"stills": asdict(stills), "video": asdict(video)}
        typer.echo(json.dumps({**about, **figures, "peak_memory_mb": peak_memory_mb()}))
        return

    def row(title: str, cell: Callable[[Timing], object]) -> list[str]:
        return [title, *(f"{cell(timing):>8}" for timing in (stills, video))]

    def stage_row(stage: str) -> list[str]:
        return row(f"{stage}, ms a frame", lambda timing: f"{timing.stage_ms[stage]:.2f}")

    rows = [
        ["", f"{'stills':>8}", f"{'video':>8}"],
        row("frames", lambda timing: timing.frames),
        row("key frames", lambda timing: timing.key_frames),
        row("modules a frame", lambda timing: round(timing.modules_per_frame)),
        *map(stage_row, STAGES),
        row("frames per second", lambda timing: timing.fps),
        row("95th-percentile latency, ms", lambda timing: timing.latency_p95_ms),
    ]
    typer.echo("\n".join(aligned(rows)))
    typer.echo(f"\nPeak memory: {peak_memory_mb():.0f} MB")
