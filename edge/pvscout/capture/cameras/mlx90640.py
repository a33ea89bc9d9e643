"""The Melexis MLX90640 on the I2C bus, through Adafruit's driver."""

from collections.abc import Generator
from threading import Event

import numpy as np

from pvscout.capture.cameras.devices import require
from pvscout.capture.frame import Frame
from pvscout.capture.pixels import filled
from pvscout.capture.settings import Mlx90640Settings

_ADVICE = "pip install adafruit-circuitpython-mlx90640"
_RANGE_C = (-60, 400)


class Mlx90640:
    def __init__(self, settings: Mlx90640Settings) -> None:
        self._refresh = f"REFRESH_{settings.refresh_hz}_HZ"
        self._driver = require("adafruit_mlx90640", _ADVICE)
        self._board = require("board", _ADVICE)
        self._busio = require("busio", _ADVICE)

    def frames(self, cancelled: Event) -> Generator[Frame | None, None, None]:
        with self._busio.I2C(self._board.SCL, self._board.SDA, frequency=800_000) as bus:
            sensor = self._driver.MLX90640(bus)
            sensor.refresh_rate = getattr(self._driver.RefreshRate, self._refresh)
            values = [0.0] * (24 * 32)
            while True:
                try:
                    sensor.getFrame(values)
                except (ValueError, RuntimeError):  # a garbled transfer, which is common
                    cancelled.wait(0.02)
                    yield None
                    continue
                celsius = np.array(values, np.float32).reshape(24, 32)
                # The driver writes -273.15 for the pixels that the factory marked as broken.
                celsius[(celsius < _RANGE_C[0]) | (celsius > _RANGE_C[1])] = np.nan
                yield Frame(filled(celsius), True, "MLX90640")
