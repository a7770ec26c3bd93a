"""The cells that a reference stands for, in this workbook or a linked one."""

import re

from xlsimopt._formula.address import Area, Cell, area_between
from xlsimopt._formula.book import Book
from xlsimopt._formula.functions import FUNCTIONS
from xlsimopt._formula.operands.operand import Areas, Operand
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.parsing.tokens import tokens
from xlsimopt._formula.refusal import NoLinkedValues, Unsupported

_LINK = re.compile(r"\[[^\]]*\]")


def reference(scope: Scope, tree: s.Reference) -> Operand:
    home = scope.home
    area = area_between(home.sheet, tree.start, tree.end, home.top - 1, home.left - 1)
    if not tree.sheet:
        return area
    if "[" in tree.sheet:
        return _linked(scope, tree.sheet, area)
    if ":" not in tree.sheet:
        return Area(sheet_called(scope.book, tree.sheet), *area[1:])
    names = scope.book.sheet_names
    ends = sorted(names.index(sheet_called(scope.book, name)) for name in tree.sheet.split(":"))
    areas = tuple(area._replace(sheet=name) for name in names[ends[0] : ends[-1] + 1])
    return areas[0] if len(areas) == 1 else Areas(areas)


def sheet_called(book: Book, name: str) -> str:
    sheet = book.find_sheet(name)
    if sheet is None:
        raise Unsupported(
            f"refers to the sheet '{name}', which the workbook does not have",
            "Correct the reference.",
        )
    return sheet


def linked_name(scope: Scope, tree: s.Name) -> Operand:
    prefix = tree.sheet or ""
    definition = scope.book.linked_names.get(f"{prefix}{tree.name}".casefold())
    target = scope.workspace.parser.parse(definition) if definition else None
    if not isinstance(target, s.Reference) or not target.sheet:
        raise _not_saved(_noted(scope, prefix))
    link = prefix.partition("]")[0] + "]"
    return _linked(scope, link + target.sheet, area_between("", target.start, target.end))


def is_only_a_link(book: Book, cell: Cell) -> bool:
    """Whether the formula reads nothing of this workbook, so that its saved value holds."""
    words = [word for word in tokens(book.formula(cell) or "") if word[0] != "space"]
    for (before, prefix), (kind, word) in zip([("", ""), *words], words, strict=False):
        is_linked = before == "sheet" and "[" in prefix and "[0]" not in prefix
        if kind in ("area", "name", "table") and not is_linked:
            if word.upper() not in ("TRUE", "FALSE"):
                return False
        elif kind == "function":
            function = FUNCTIONS.get(word[:-1].upper().removeprefix("_XLFN."))
            if function is None or function.random or function.by_place:
                return False
    return True


def _linked(scope: Scope, sheet: str, area: Area) -> Area:
    file = _noted(scope, sheet)
    if sheet.casefold() not in scope.book.linked_sheets:
        raise _not_saved(file)
    return area._replace(sheet=sheet.casefold())


def _noted(scope: Scope, prefix: str) -> str:
    """The linked file, which the formula is now on record as reading."""
    link = next(iter(_LINK.findall(prefix)), prefix)
    file = scope.book.links.get(link, link)
    scope.workspace.links.setdefault(scope.home.first, set()).add(file)
    return file


def _not_saved(file: str) -> NoLinkedValues:
    return NoLinkedValues(
        f"has an external link to {file}, whose values were not saved with this workbook",
        "Copy the values into this workbook, or break the link under Data > Edit Links.",
    )
