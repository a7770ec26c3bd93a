"""Move rendered result sheets into the user's package."""

import io
from itertools import count

from openpyxl import Workbook

from xlsimopt._workbook.package.parts import MAIN, Package
from xlsimopt._workbook.package.sheets import Sheets
from xlsimopt._workbook.package.styles import StyleMap

_LONGEST_NAME = 31
_FONT_ORDER = ("b", "i", "u", "sz", "color", "name", "family", "scheme")


def free_name(wanted: str, taken: set[str]) -> str:
    """`wanted` as a sheet's name that is not in `taken`, whatever the letter case."""
    folded = {name.casefold() for name in taken}
    plain = "".join(" " if letter in "[]:*?/\\'\"" else letter for letter in wanted).strip()
    for number in count():
        suffix = ("", " (SimOpt)", f" (SimOpt {number})")[min(number, 2)]
        name = plain[: _LONGEST_NAME - len(suffix)] + suffix
        if name.casefold() not in folded:
            break
    return name


def package_of(workbook: Workbook) -> Package:
    content = io.BytesIO()
    workbook.save(content)
    package = Package(content.getvalue())
    # Strict readers want a font's properties in Excel's order, which is not openpyxl's.
    for font in package.edit("xl/styles.xml").iter(f"{MAIN}font"):
        font[:] = sorted(font, key=lambda part: _FONT_ORDER.index(part.tag.removeprefix(MAIN)))
    return package


def graft(rendered: Workbook, target: Sheets) -> None:
    """Add each rendered sheet with its charts, in the place of any result sheet of that name."""
    donor = Sheets(package_of(rendered))
    styles = StyleMap(donor, target)
    target.window()
    for sheet in donor.all():
        # openpyxl writes text in the cells themselves, so styles are all that a sheet shares.
        for cell in donor.package.edit(sheet.part).iterfind(f".//{MAIN}c[@s]"):
            cell.set("s", styles[cell.get("s")])
        target.put(sheet.name, _copy(donor.package, sheet.part, target.package))
        if titles := rendered[sheet.name].print_title_rows:
            target.define("_xlnm.Print_Titles", sheet.name, f"'{sheet.name}'!{titles}")


def _copy(donor: Package, part: str, target: Package) -> str:
    copied = target.add(part, donor.read(part), donor.content_type(part))
    for link in donor.relationships(part):
        target.relate(copied, link.kind, _copy(donor, link.part, target), link.id)
    return copied
