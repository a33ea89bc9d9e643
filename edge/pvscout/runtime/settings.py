"""The whole settings file. example.yaml, beside this module, explains every key."""

import os
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, ValidationError

from pvscout.capture.settings import (
    CameraSettings,
    FileSettings,
    TelemetrySettings,
    VisibleCameraSettings,
)
from pvscout.common.errors import SettingsError
from pvscout.common.section import Section
from pvscout.dashboard.settings import WebSettings
from pvscout.publish.settings import MqttSettings
from pvscout.store.rules import PriceSettings
from pvscout.store.settings import DeviceName, StorageSettings, default_device_name
from pvscout.survey.settings import SurveySettings
from pvscout.vision.settings import VisionSettings

EXAMPLE_PATH = Path(__file__).with_name("example.yaml")


class SiteSettings(PriceSettings):
    """For the report's first page, with the yield and the tariff that price the losses."""

    name: str | None = None
    inspector: str | None = None
    air_c: float | None = Field(default=None, ge=-90, le=70)
    wind_m_s: float | None = Field(default=None, ge=0, le=100)
    cloud: str | None = None


class PipelineSettings(Section):
    threads: int | None = Field(default=None, ge=1, le=64)
    """None uses the cores, three at most."""
    key_frame_interval_s: float = Field(default=1.0, ge=0, le=5)
    """In video, the longest time between two runs of the networks. 0 runs them on every frame."""
    annotated: Literal["faults", "all", "none"] = "faults"
    """`faults` also keeps the first pictures, by which to check the outlines."""


class ServiceSettings(Section):
    wait_for_start: bool = False
    """Record nothing until a start command."""
    resume_within_h: float = Field(default=6, ge=0)
    """After a longer break, a new inspection begins."""


class Settings(Section):
    model_config = ConfigDict(hide_input_in_errors=True)

    device: DeviceName = Field(default_factory=default_device_name)
    out: Path = Path("inspection")
    site: SiteSettings = SiteSettings()
    camera: CameraSettings | None = None
    visible_camera: VisibleCameraSettings | None = None
    telemetry: TelemetrySettings | None = None
    files: FileSettings = FileSettings()
    vision: VisionSettings = VisionSettings()
    survey: SurveySettings = SurveySettings()
    pipeline: PipelineSettings = PipelineSettings()
    storage: StorageSettings = StorageSettings()
    mqtt: MqttSettings | None = None
    handheld: WebSettings | None = None
    service: ServiceSettings = ServiceSettings()


def load_settings(path: str | os.PathLike[str] | None) -> Settings:
    """None gives the defaults. Raises SettingsError, naming each mistake with its line."""
    if path is None:
        return Settings()
    from pvscout.common.yamlfile import read_yaml

    return read_yaml(Path(path), Settings)


def override(settings: Settings, option: str, key: str, value: Any) -> Settings:
    """Lay a command-line option over `key`, such as `files.palette`, unless its value is None."""
    if value is None:
        return settings
    try:
        return Settings.model_validate(_with(settings, key.split("."), value))
    except ValidationError as error:
        from pvscout.common.yamlfile import reason_of

        raise SettingsError(f"{option}: {reason_of(error.errors()[0])}") from None


def _with(section: Section | None, names: list[str], value: Any) -> dict[str, Any]:
    values = dict(section or {})
    values[names[0]] = _with(values.get(names[0]), names[1:], value) if names[1:] else value
    return values
