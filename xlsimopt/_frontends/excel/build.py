"""Make xlsimopt.xlam from the text in vba_bridge. It holds no path, so it suits any machine."""

import struct
import tempfile
import zlib
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import numpy as np
from lxml import etree
from numpy.typing import NDArray
from pyopenvba import ExcelFile

from xlsimopt._core.installation import data_folder
from xlsimopt._frontends.excel.udfs import wrappers
from xlsimopt._simulation.responses.recalculated.bridge import crlf
from xlsimopt._workbook.package.parts import Package
from xlsimopt._workbook.templates import description, templates

RIBBON_PART = "customUI/customUI14.xml"

_DUBLIN_CORE = "{http://purl.org/dc/elements/1.1/}"
_RIBBON_RELATION = "http://schemas.microsoft.com/office/2007/relationships/ui/extensibility"

_ICON_SIZE = 32
_SUBPIXELS = 4
# Middle tones, which show on Excel's light and dark ribbons alike.
_COLOURS = {
    "blue": (58, 120, 200),
    "green": (64, 160, 84),
    "orange": (230, 126, 34),
    "red": (208, 58, 48),
    "grey": (140, 140, 140),
    "white": (255, 255, 255),
}


def build_addin() -> bytes:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "xlsimopt.xlam")
        with ExcelFile.create_new(path) as file:
            project = file.vba_project()
            if "Module1" in file.module_names():
                project.delete_module("Module1")
            for name, source in modules().items():
                project.add_module(name, crlf(source))
            file.save()
        package = Package(path.read_bytes())
    _add_ribbon(package)
    properties = package.edit("docProps/core.xml")
    properties.clear()
    for name in ("title", "creator"):
        etree.SubElement(properties, _DUBLIN_CORE + name).text = "xlsimopt"
    return package.to_bytes()


def modules() -> dict[str, str]:
    files = sorted(data_folder("vba_bridge").glob("*.bas"))
    sources = {file.stem: file.read_text("ascii") for file in files}
    sources[wrappers.MODULE] = wrappers.source()
    return {name: s.replace("XLWINGS_VERSION", version("xlwings")) for name, s in sources.items()}


def _add_ribbon(package: Package) -> None:
    folder = data_folder("vba_bridge")
    ribbon = etree.parse(folder / "ribbon.xml", etree.XMLParser(remove_comments=True)).getroot()
    menu = ribbon.find(".//{*}menu[@id='template']")
    for name, path in templates().items():
        words = {"label": name.capitalize(), "screentip": name.capitalize()}
        how = {"id": f"template_{name}", "onAction": "SimOptOnButton", "tag": f"template {name}"}
        tag = menu.tag.replace("menu", "button")
        etree.SubElement(menu, tag, how | words, supertip=description(path))
    xml = etree.tostring(ribbon, xml_declaration=True, encoding="UTF-8")
    package.relate("", _RIBBON_RELATION, package.add(RIBBON_PART, xml, "application/xml"))
    for name, png in _draw_icons((folder / "icons.txt").read_text("ascii")).items():
        image = package.add(f"customUI/images/{name}.png", png, "image/png")
        package.relate(RIBBON_PART, "image", image, name)


def _draw_icons(text: str) -> dict[str, bytes]:
    """The ribbon's icons, which are kept as text, as PNG files."""
    blocks = (block.split("\n") for block in text.strip().split("\n\n") if block[0] != "#")
    return {name: _png(_pixels(shapes)) for name, *shapes in blocks}


def _pixels(shapes: list[str]) -> NDArray[np.uint8]:
    steps = (np.arange(_ICON_SIZE * _SUBPIXELS) + 0.5) / _SUBPIXELS
    plane = steps + 1j * steps[:, None]
    fine = np.zeros((*plane.shape, 4))
    for kind, colour, *numbers in map(str.split, shapes):
        fine[_inside(plane, kind, np.array(numbers, float))] = (*_COLOURS[colour], 255)
    pixels = fine.reshape(_ICON_SIZE, _SUBPIXELS, _ICON_SIZE, _SUBPIXELS, 4).mean(axis=(1, 3))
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
