"""`pvscout run`: the live service."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from pvscout.commands.console import log_to_stderr, say, stop_signal
from pvscout.common.errors import SettingsError
from pvscout.runtime.cores import keep_libraries_on_one_core, lasting_objects


def _print_example(wanted: bool) -> None:
    if wanted:
        from pvscout.runtime.settings import EXAMPLE_PATH

        typer.echo(EXAMPLE_PATH.read_bytes(), nl=False)
        raise typer.Exit


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The settings, in YAML.")],
    new: Annotated[
        bool, typer.Option("--new", help="Begin a new inspection rather than carry one on.")
    ] = False,
    example: Annotated[
        bool,
        typer.Option(
            "--example",
            callback=_print_example,
            is_eager=True,
            help="Print settings to start from, with the common keys explained.",
        ),
    ] = False,
    site_plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", dir_okay=False, help="In place of survey.site_plan."),
    ] = None,
) -> None:
    """Inspect what a live camera or a replay shows, until stopped."""
    with stop_signal() as stop:
        with lasting_objects():  # or each full collection would hold up a frame
            keep_libraries_on_one_core()
            from pvscout.capture.live import LiveCapture
            from pvscout.commands.summary import summarise
            from pvscout.runtime.live_service import Service
            from pvscout.runtime.running_inspection import input_facts
            from pvscout.runtime.settings import load_settings, override

        log_to_stderr(logging.INFO)
        settings = override(load_settings(config), "--site-plan", "survey.site_plan", site_plan)
        if settings.camera is None:
            raise SettingsError(f"{config} names no camera; `pvscout run --example` shows how")
        camera = settings.camera
        capture = LiveCapture(camera, settings.visible_camera, settings.telemetry)
        facts = input_facts([camera.path], camera) if camera.type == "replay" else {}
        with Service(settings, new=new, metadata=facts) as service:
            inspection = service.session.inspection
            verb = "Carrying on" if inspection.resumed else "Beginning"
            say(f"{verb} inspection {inspection.id} of {inspection.device} in {inspection.folder}")
            if service.handheld:
                say(f"Handheld view: {service.handheld.url}")
            capture.skip_replayed(service.session.frames)
            with capture:
                service.run(capture, stop)
            say(summarise(service.session))
