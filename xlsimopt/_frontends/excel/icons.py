"""Draw the ribbon's icons, which are kept as text, into PNG files."""

import struct
import zlib
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

_SIZE = 32

# Middle tones, which show on Excel's light and dark ribbons alike.
_COLOURS = {
    "blue": (58, 120, 200),
    "green": (64, 160, 84),
    "orange": (230, 126, 34),
    "red": (208, 58, 48),
    "grey": (140, 140, 140),
    "white": (255, 255, 255),
}
_SAMPLES = 4


def draw_icons(text: str) -> dict[str, bytes]:
    blocks = (block.split("\n") for block in text.strip().split("\n\n") if block[0] != "#")
    return {name: _png(_pixels(shapes)) for name, *shapes in blocks}


def _pixels(shapes: list[str]) -> NDArray[np.uint8]:
    steps = (np.arange(_SIZE * _SAMPLES) + 0.5) / _SAMPLES
    plane = steps + 1j * steps[:, None]
    fine = np.zeros((*plane.shape, 4))
    for kind, colour, *numbers in map(str.split, shapes):
        fine[_inside(plane, kind, np.array(numbers, float))] = (*_COLOURS[colour], 255)
    pixels = fine.reshape(_SIZE, _SAMPLES, _SIZE, _SAMPLES, 4).mean(axis=(1, 3))
    pixels[..., :3] *= 255 / np.maximum(pixels[..., 3:], 1)
    return pixels.round().astype(np.uint8)


def _inside(
    plane: NDArray[np.complex128], kind: str, numbers: NDArray[np.float64]
) -> NDArray[np.bool_]:
    if kind in ("disc", "ring"):
        beyond = abs(plane - complex(*numbers[-3:-1])) - numbers[-1]
        return beyond <= 0 if kind == "disc" else abs(beyond) <= numbers[0] / 2
    corners = [complex(*pair) for pair in numbers[len(numbers) % 2 :].reshape(-1, 2)]
    if kind == "polygon":
        turns = (
            np.angle((b - plane) * np.conj(a - plane)) for a, b in pairwise([*corners, corners[0]])
        )
        return np.asarray(np.abs(np.sum(list(turns), axis=0)) > np.pi)
    gaps = [
        abs(plane - a - np.clip(((plane - a) / (b - a)).real, 0, 1) * (b - a))
        for a, b in pairwise(corners)
    ]
    return np.asarray(np.min(gaps, axis=0) <= numbers[0] / 2)


def _png(pixels: NDArray[np.uint8]) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 6, 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels))
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
    )
