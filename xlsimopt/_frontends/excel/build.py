"""Make xlsimopt.xlam from the text in vba_bridge. It holds no path, so it suits any machine."""

import tempfile
from importlib.metadata import version
from pathlib import Path

from lxml import etree
from pyopenvba import ExcelFile

from xlsimopt._core.installation import data_folder
from xlsimopt._frontends.excel.icons import draw_icons
from xlsimopt._frontends.excel.udfs import wrappers
from xlsimopt._simulation.responses.recalculated.bridge import crlf
from xlsimopt._workbook.package.parts import Package
from xlsimopt._workbook.templates import description, templates

RIBBON_PART = "customUI/customUI14.xml"

_RIBBON_RELATION = "http://schemas.microsoft.com/office/2007/relationships/ui/extensibility"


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
        etree.SubElement(
            properties, f"{{http://purl.org/dc/elements/1.1/}}{name}"
        ).text = "xlsimopt"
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
    for name, png in draw_icons((folder / "icons.txt").read_text("ascii")).items():
        image = package.add(f"customUI/images/{name}.png", png, "image/png")
        package.relate(RIBBON_PART, "image", image, name)
