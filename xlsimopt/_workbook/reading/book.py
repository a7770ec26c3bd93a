"""Read an .xlsx or .xlsm file into a Book.

Only the parts that hold cells, names and number formats are opened, so charts, pictures, merged
ranges and odd styles can neither break nor slow the reading.
"""

import posixpath
import re
import zlib
from io import BytesIO
from os import PathLike
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, fromstring
from zipfile import BadZipFile, ZipFile

from xlsimopt._formula.address import parse_area
from xlsimopt._formula.book import Book, Sheet
from xlsimopt._formula.parsing.tables import Table
from xlsimopt._formula.python_limits import eased_limits
from xlsimopt._workbook.reading.file import (
    SAVE_AS,
    Contents,
    UnreadableFile,
    damaged,
    read_contents,
)
from xlsimopt._workbook.reading.sheet import TRUE, SheetReader, text_of, unescape
from xlsimopt._workbook.reading.source import Source

_DAMAGE = (
    *(BadZipFile, ParseError, zlib.error, EOFError, OSError),
    *(LookupError, ValueError, OverflowError, RuntimeError),
)
_CONVERTED_DATA_TABLE = re.compile(r"MULTIPLE\.OPERATIONS\(", re.IGNORECASE)


class _Parts:
    """The package's parts, whose names ignore letter case."""

    def __init__(self, package: ZipFile) -> None:
        self._package = package
        self._names = {name.replace("\\", "/").lower(): name for name in package.namelist()}

    def member(self, name: str) -> str | None:
        return self._names.get(name.lower()) or self._names.get(unquote(name).lower())

    def root(self, name: str) -> Element:
        """The part's XML, or an empty element if there is no such part."""
        member = self.member(name)
        return fromstring(self._package.read(member)) if member else Element("absent")

    def root_if_sound(self, name: str) -> Element:
        """Empty too if the part is damaged, which matters only to the formulas that need it."""
        try:
            return self.root(name)
        except ParseError:
            return Element("absent")

    def related(self, name: str) -> dict[str, tuple[str, str]]:
        """The kind and name of each part that this one refers to, by id."""
        folder, base = posixpath.split(name)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self.root(posixpath.join(folder, "_rels", f"{base}.rels"))
        }


def _link_id(element: Element) -> str:
    """The id of the relationship that the element stands for."""
    return next((value for key, value in element.items() if key.endswith("}id")), "")


def read_book(path: str | PathLike[str]) -> Book:
    return _book_of(path, read_contents(path))


def open_workbook(
    path: str | PathLike[str], *, allow_code: bool, folder: Path | None = None
) -> tuple[Book, Source]:
    """The cells, and the file for an application to recalculate, from one reading of it."""
    contents = read_contents(path)
    folder = folder or Path(path).absolute().parent
    return _book_of(path, contents), Source(contents.package, allow_code, folder=folder)


def _book_of(path: str | PathLike[str], contents: Contents) -> Book:
    try:
        with ZipFile(BytesIO(contents.package)) as package:
            book = _read_package(Path(path), package)
    except _DAMAGE as error:
        raise damaged(path, error) from None
    book.converted_from = contents.original
    if contents.original and (tables := book.formulas_with(_CONVERTED_DATA_TABLE)):
        raise UnreadableFile(
            path,
            f"is in {contents.original}, and its data table at {tables[0]} would be lost in "
            f"converting it here. {SAVE_AS}",
        )
    return book


@eased_limits()
def _read_package(path: Path, package: ZipFile) -> Book:
    parts = _Parts(package)
    main = dict(parts.related("").values()).get("officeDocument", "xl/workbook.xml")
    workbook = parts.root(main)
    related = parts.related(main)
    by_kind = dict(related.values())
    application = parts.root_if_sound("docProps/app.xml").findtext("{*}Application", "")
    book = Book(
        date_1904=_setting(workbook, "workbookPr", "date1904") in TRUE,
        iterates=_setting(workbook, "calcPr", "iterate") in TRUE,
        precision_as_displayed=_setting(workbook, "calcPr", "fullPrecision") in ("0", "false"),
        code_page="mac_roman" if "Macintosh" in application else "cp1252",
        has_macros="vbaProject" in by_kind,
    )
    strings = parts.root(by_kind.get("sharedStrings", "xl/sharedStrings.xml")).findall("{*}si")
    reader = SheetReader(
        [text_of(item) for item in strings],
        _number_formats(parts, by_kind.get("styles", "")),
        book.date_1904,
    )
    tabs = workbook.findall("{*}sheets/{*}sheet")
    for tab in tabs:
        kind, target = related.get(_link_id(tab), ("", ""))
        if kind != "worksheet":
            continue
        name, member = tab.attrib["name"], parts.member(target)
        if member is None:
            raise ValueError(f"the sheet '{name}' is missing")
        with package.open(member) as source:
            book.sheets[name] = reader.read(name, source)
        _read_tables(book, parts, name, target)
    if not book.sheets:
        raise UnreadableFile(path, f"is not an Excel workbook with worksheets. {SAVE_AS}")
    scopes = {str(index): tab.attrib["name"] for index, tab in enumerate(tabs)}
    for defined in workbook.iterfind("{*}definedNames/{*}definedName"):
        scope = defined.get("localSheetId")
        if scope is None or scopes.get(scope) in book.sheets:
            key = scopes.get(scope or ""), defined.get("name", "").casefold()
            book.names[key] = (defined.text or "").strip().removeprefix("=")
    _read_links(book, parts, main, workbook, reader)
    return book


def _setting(workbook: Element, tag: str, attribute: str) -> str | None:
    element = workbook.find("{*}" + tag)
    return None if element is None else element.get(attribute)


def _number_formats(parts: _Parts, name: str) -> dict[str, str]:
    """Each cell style's number format, where it is not General."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    styles = parts.root_if_sound(name)
    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        codes[custom.get("numFmtId", "")] = custom.get("formatCode", "General")
    used = [codes.get(xf.get("numFmtId", "0")) for xf in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(index): code for index, code in enumerate(used) if code and code != "General"}


def _read_tables(book: Book, parts: _Parts, sheet: str, part: str) -> None:
    for kind, target in parts.related(part).values():
        if kind != "table":
            continue
        root = parts.root_if_sound(target)
        if area := parse_area(sheet, root.get("ref", "")):
            columns = root.iterfind("{*}tableColumns/{*}tableColumn")
            book.tables[root.get("displayName", root.get("name", "")).casefold()] = Table(
                area,
                tuple(unescape(column.get("name", "")).casefold() for column in columns),
                int(root.get("headerRowCount", "1")),
                int(root.get("totalsRowCount", "0")),
            )


def _read_links(
    book: Book, parts: _Parts, main: str, workbook: Element, reader: SheetReader
) -> None:
    related = parts.related(main)
    links = workbook.iterfind("{*}externalReferences/{*}externalReference")
    for number, link in enumerate(links, 1):
        prefix, part = f"[{number}]", related.get(_link_id(link), ("", ""))[1]
        other = parts.root_if_sound(part).find("{*}externalBook")
        if other is None:
            continue
        file = parts.related(part).get(_link_id(other), ("", prefix))[1]
        book.links[prefix] = re.split(r"[\\/]", unquote(file))[-1]
        names = [name.get("val", "") for name in other.iterfind("{*}sheetNames/{*}sheetName")]
        names_by_id = {str(place): name for place, name in enumerate(names)}
        for data in other.iterfind("{*}sheetDataSet/{*}sheetData"):
            sheet = Sheet((prefix + names_by_id.get(data.get("sheetId", ""), "")).casefold())
            for cell in data.iterfind("{*}row/{*}cell"):
                at = parse_area("", cell.get("r", ""))
                if at and (value := reader.value(cell, cell.tag.removesuffix("cell"))) is not None:
                    sheet.values[at.top, at.left] = value
            # With no values at all, blank cells cannot be told from ones that were not saved.
            if sheet.values:
                book.linked_sheets[sheet.name] = sheet
        for defined in other.iterfind("{*}definedNames/{*}definedName"):
            key = prefix + names_by_id.get(defined.get("sheetId", ""), "") + defined.get("name", "")
            book.linked_names[key.casefold()] = defined.get("refersTo", "").removeprefix("=")
