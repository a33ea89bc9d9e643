"""What optics, a sensor and a camera's picture processing do to a scene."""

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.vision.networks.preparation import stretch, stretch_finely
from pvscout_train.scenes.noise import blobs, log_uniform


def photograph(rng: np.random.Generator, kelvin: Array, module_px: float) -> Array:
    """Return the square scene as the U-Net gets it: stretched float32 levels."""
    size = len(kelvin)
    image = lose_focus(rng, kelvin.astype(np.float32))
    # The runtime enlarges a frame of small modules, and its noise and blur with it.
    is_enlarged = module_px > 20 and rng.random() < 0.3
    zoom = rng.uniform(1, min(2.6, module_px / 17)) if is_enlarged else 1
    if zoom > 1:
        image = cv2.GaussianBlur(image, (0, 0), 0.3 * zoom)
        image = cv2.resize(image, (round(size / zoom),) * 2)
    image = expose(rng, image, module_px / zoom)
    image = develop(rng, image) if rng.random() < 0.5 else image
    levels = stretch_finely(image, 4.0)
    return cv2.resize(levels, (size, size), interpolation=cv2.INTER_CUBIC) if zoom > 1 else levels


def lose_focus(rng: np.random.Generator, image: Array) -> Array:
    """Now and then, blur a part or all of it beyond use. Tables must still be known as such."""
    if rng.random() > 0.09:
        return image
    size = len(image)
    blurred = cv2.GaussianBlur(image, (0, 0), log_uniform(rng, 2.5, 9))
    across = np.linspace(-1, 1, size, dtype=np.float32) + rng.uniform(-0.6, 1.3)
    share = np.clip(across * log_uniform(rng, 2, 100), 0, 1)
    mixed: Array = image + (blurred - image) * (share if rng.random() < 0.5 else share[:, None])
    return mixed


def expose(rng: np.random.Generator, kelvin: Array, module_px: float) -> Array:
    """A raw radiometric frame: blur, vignetting, and the noise of an uncooled sensor."""
    size = len(kelvin)
    sigma = log_uniform(rng, 0.4, float(np.clip(module_px / 19, 0.7, 3.2)))
    image: Array = cv2.GaussianBlur(kelvin, (0, 0), sigma)
    if rng.random() < 0.25:  # the aircraft moves while the bolometers settle
        image = cv2.filter2D(image, -1, _smear(rng, min(module_px / 7, 9)))
    if rng.random() < 0.5:  # stray light in the lens
        image += (cv2.blur(image, (13, 13)) - image) * rng.uniform(0, 0.35)
    image += blobs(rng, size, size) * np.float32(rng.uniform(0, 1.2) ** 3)
    noise_k = log_uniform(rng, 0.012, 0.16)
    noise: Array = rng.standard_normal(image.shape, np.float32)
    if rng.random() < 0.5:  # the camera's noise filter
        noise = cv2.GaussianBlur(noise, (0, 0), rng.uniform(0.5, 1.0)) * 1.5
    noise += rng.standard_normal(size, np.float32) * np.float32(rng.uniform(0, 0.5))
    exposed: Array = image + noise * np.float32(noise_k)
    return exposed


def _smear(rng: np.random.Generator, most_px: float) -> Array:
    kernel = np.zeros((11, 11), np.float32)
    reach = rng.uniform(0.3, 1) * most_px / 2 * np.exp(1j * rng.uniform(0, np.pi))
    for point in np.linspace(-1, 1, 15) * reach:
        kernel[round(5 + point.imag), round(5 + point.real)] += 1 / 15
    return kernel


def develop(rng: np.random.Generator, kelvin: Array) -> Array:
    """An 8-bit picture, as float32: sharpened, stretched, equalised and compressed."""
    if rng.random() < 0.65:
        blurred = cv2.GaussianBlur(kelvin, (0, 0), rng.uniform(0.8, 3))
        kelvin = kelvin + (kelvin - blurred) * log_uniform(rng, 0.3, 4)
    grey = stretch(kelvin, least_span=log_uniform(rng, 5, 35))[0]
    if rng.random() < 0.3:
        share = rng.uniform(0.2, 0.9)
        grey = cv2.addWeighted(grey, 1 - share, cv2.equalizeHist(grey), share, 0)
    if rng.random() < 0.15:  # a palette of few colours
        step = int(rng.integers(2, 6))
        grey = grey // step * step
    return (compressed(rng, grey) if rng.random() < 0.6 else grey).astype(np.float32)


def compressed(rng: np.random.Generator, grey: Array) -> Array:
    encoded = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(40, 96))])
    return np.asarray(cv2.imdecode(encoded[1], cv2.IMREAD_GRAYSCALE))
