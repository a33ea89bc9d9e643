"""InfiRay cores: IRG files, and the stacked frames of the P2 Pro and Topdon TC001."""

import struct

import numpy as np

from pvscout.capture.formats.numbers import frame_of_counts
from pvscout.capture.frame import Frame
from pvscout.capture.limits import FormatError, check_thermal_size

IRG_MAGICS = (b"\xca\xac", b"\xba\xab", b"\x04\xa0")
STACKED_SIZE_WH = (256, 384)
STACKED_BYTES = 256 * 384 * 2
# Thermal-Camera-Redux saves a frame after its rows, columns, OpenCV type and channels.
DUMP_MAGIC = struct.pack("<4H", 384, 256, 8, 2)


def read_irg(content: bytes, source: str) -> Frame:
    """After the header come an 8-bit picture, then 16-bit kelvin. Layout as in infiray-irg."""
    if len(content) < 16:
        raise FormatError("truncated IRG file")
    header_bytes, area, height, width, tenths = struct.unpack_from("<HIHHH", content, 2)
    if area != width * height or len(content) < header_bytes + 3 * area:
        raise FormatError("truncated or damaged IRG file")
    check_thermal_size(width, height)
    counts = np.frombuffer(content, "<u2", area, header_bytes + area).reshape(height, width)
    sixteenths = content.startswith(IRG_MAGICS[0]) and tenths != 1
    return frame_of_counts(counts, 1 / 16 if sixteenths else 0.1, source)


def read_stacked(content: bytes, source: str) -> Frame:
    """The upper half is an 8-bit picture, the lower half 64ths of a kelvin."""
    if len(content) != STACKED_BYTES:
        raise FormatError(f"an InfiRay frame has {STACKED_BYTES} bytes, not {len(content)}")
    counts = np.frombuffer(content, "<u2", offset=STACKED_BYTES // 2).reshape(192, 256)
    return frame_of_counts(counts, 1 / 64, source)
