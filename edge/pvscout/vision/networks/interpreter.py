"""A TFLite model with one input and one output, int8 or float."""

import math
import os
import threading
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.errors import ModelError

_MOST_SHAPES_KEPT = 4
_MOST_INPUTS_KEPT = 4_000_000  # values, over all shapes; the U-Net holds some 6 bytes for each
_FIRST_ALLOCATION = threading.Semaphore()
_STDERR = 2


@cache
def _runtime() -> ModuleType:
    for name in ("ai_edge_litert.interpreter", "tflite_runtime.interpreter"):
        try:
            # On Python 3.10 it warns of that version's end, which is no news to a board's user.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FutureWarning)
                return import_module(name)
        except ImportError:
            continue
    raise ModelError("no TFLite runtime is installed: pip install ai-edge-litert")


def _allocate(interpreter: Any) -> None:
    """The first allocation announces XNNPACK on stderr, from C++, with no switch to stop it."""
    if not _FIRST_ALLOCATION.acquire(blocking=False):
        interpreter.allocate_tensors()
        return
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as caught, os.fdopen(os.dup(_STDERR), "wb") as stderr:
        os.dup2(writing, _STDERR)
        os.close(writing)
        try:
            interpreter.allocate_tensors()
        finally:
            os.dup2(stderr.fileno(), _STDERR)
            stderr.writelines(line for line in caught if not line.startswith(b"INFO: Created"))


class TfliteModel:
    """Runs any input shape. Not thread-safe: give each thread its own."""

    def __init__(self, path: Path, threads: int = 1, delegate: str | None = None) -> None:
        self._path, self._threads, self._delegate = path, threads, delegate
        self._content = path.read_bytes()
        # Resizing prepares the whole graph again, so each recent shape keeps an interpreter.
        self._by_shape: dict[tuple[int, ...], Any] = {}
        probe = self._open()
        self._input, self._output = probe.get_input_details()[0], probe.get_output_details()[0]

    @property
    def input_channels(self) -> int:
        return int(self._input["shape"][-1])

    def quantize(self, values: Array) -> Array:
        """Floats to the input tensor's type."""
        scale, zero = self._input["quantization"]
        if not scale:
            return values.astype(np.float32)
        if values.size and self._input["dtype"] == np.int8 and values.dtype == np.float32:
            row = values.reshape(1, -1)  # OpenCV scales, rounds and clips in one pass
            row = cv2.addWeighted(row, 1 / scale, row, 0.0, zero, dtype=cv2.CV_8S)
            return row.reshape(values.shape)
        limits = np.iinfo(self._input["dtype"])
        levels: Array = np.clip(np.rint(values / scale + zero), limits.min, limits.max)
        return levels.astype(self._input["dtype"])

    def dequantize(self, levels: Array) -> Array:
        """The output tensor's type to floats."""
        scale, zero = self._output["quantization"]
        values = levels.astype(np.float32)
        return (values - np.float32(zero)) * np.float32(scale) if scale else values

    def run_quantized(self, batch: Array) -> Array:
        interpreter = self._for_shape(batch.shape)
        interpreter.set_tensor(self._input["index"], batch)
        interpreter.invoke()
        result: Array = interpreter.get_tensor(self._output["index"])
        return result

    def run(self, batch: Array) -> Array:
        return self.dequantize(self.run_quantized(self.quantize(batch)))

    def run_in_batches(self, items: Array, batch_size: int) -> Array:
        """Run any number of items (at least one) through one fixed batch shape."""
        levels = self.quantize(items)
        padded = np.concatenate([levels, levels[:1].repeat(-len(items) % batch_size, axis=0)])
        starts = range(0, len(items), batch_size)
        results = [self.run_quantized(padded[start : start + batch_size]) for start in starts]
        return self.dequantize(np.concatenate(results)[: len(items)])

    def _open(self) -> Any:
        runtime = _runtime()
        try:
            delegates = [runtime.load_delegate(self._delegate)] if self._delegate else None
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot load the delegate {self._delegate}: {error}") from error
        try:
            return runtime.Interpreter(
                model_content=self._content,
                num_threads=self._threads,
                experimental_delegates=delegates,
            )
        except (ValueError, RuntimeError) as error:
            raise ModelError(f"{self._path} is no usable TFLite model: {error}") from error

    def _for_shape(self, shape: tuple[int, ...]) -> Any:
        interpreter = self._by_shape.pop(shape, None)
        if interpreter is None:
            kept, room = self._by_shape, _MOST_INPUTS_KEPT - math.prod(shape)
            while kept and (len(kept) >= _MOST_SHAPES_KEPT or sum(map(math.prod, kept)) > room):
                del kept[next(iter(kept))]
            interpreter = self._open()
            try:
                interpreter.resize_tensor_input(self._input["index"], list(shape))
                _allocate(interpreter)
            except (ValueError, RuntimeError) as error:
                raise ModelError(f"{self._path} takes no input of {shape}: {error}") from error
        self._by_shape[shape] = interpreter
        return interpreter
