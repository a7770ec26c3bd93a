"""From a formula's text to its tree, which is read once for all the formula's copies."""

import re
from collections.abc import Container
from itertools import accumulate
from string import ascii_uppercase, digits
from typing import NamedTuple

from xlsimopt._formula.address import (
    LAST_COLUMN,
    LAST_ROW,
    column_letters,
    column_number,
    parse_corners,
)
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.parsing.grammar import Grammar, Token, without_idle_spaces
from xlsimopt._formula.parsing.syntax import Expression
from xlsimopt._formula.parsing.tokens import AREA_PART, tokens
from xlsimopt._formula.refusal import Hopeless

_NO_DIGITS, _NO_CAPITALS = (str.maketrans("", "", drop) for drop in (digits, ascii_uppercase))


class _Pattern(NamedTuple):
    #: The formula with %s for each row number, or each column's letters, that moves.
    text: str
    offsets: list[int]
    tree: Expression


class Filled:
    """Tells, without reading it, that a formula is an earlier one filled down or across."""

    def __init__(self) -> None:
        self._down: dict[tuple[int, str], _Pattern] = {}
        self._across: dict[tuple[int, str], _Pattern] = {}

    def find(self, text: str, row: int, column: int) -> Expression | None:
        if like := self._down.get((column, text.translate(_NO_DIGITS))):
            rows = [row + offset for offset in like.offsets]
            if like.text % tuple(rows) == text and all(0 < x <= LAST_ROW for x in rows):
                return like.tree
        if like := self._across.get((row, text.translate(_NO_CAPITALS))):
            columns = [column + offset for offset in like.offsets]
            inside = all(0 < x <= LAST_COLUMN for x in columns)
            if inside and like.text % tuple(map(column_letters, columns)) == text:
                return like.tree
        return None

    def add(self, words: list[tuple[str, str]], row: int, column: int, tree: Expression) -> None:
        text = "".join(word for _, word in words)
        self._down[column, text.translate(_NO_DIGITS)] = _pattern(words, True, row, tree)
        self._across[row, text.translate(_NO_CAPITALS)] = _pattern(words, False, column, tree)


def _pattern(words: list[tuple[str, str]], down: bool, own: int, tree: Expression) -> _Pattern:
    offsets = []

    def blank(part: re.Match[str]) -> str:
        if part[1] or part[2].isdigit() != down:
            return part[0]
        offsets.append((int(part[2]) if down else column_number(part[2])) - own)
        return "%s"

    pieces = (
        AREA_PART.sub(blank, word) if kind == "area" else word.replace("%", "%%")
        for kind, word in words
    )
    return _Pattern("".join(pieces), offsets, tree)


# Excel allows 8,192 characters and 64 levels of functions.
_LONGEST_FORMULA = 32_768
_DEEPEST = 100

_SPACE = re.compile(r"\s")
_SPLIT = "Split it over several cells."


class Parser:
    def __init__(self, random_functions: Container[str]) -> None:
        self._random_functions = random_functions
        self._by_text: dict[tuple[str, int, int], s.Expression] = {}
        self._by_shape: dict[tuple[Token, ...], s.Expression] = {}
        self._filled = Filled()

    def parse(self, text: str, row: int = 1, column: int = 1) -> s.Expression:
        """The tree of a formula that was written in this row and column."""
        tree = self._by_text.get((text, row, column))
        if tree is None:
            tree = self._filled.find(text, row, column) or self._read(text, row, column)
            self._by_text[text, row, column] = tree
        return tree

    def _read(self, text: str, row: int, column: int) -> s.Expression:
        if len(text) > _LONGEST_FORMULA:
            raise Hopeless(f"is longer than the limit of {_LONGEST_FORMULA:,} characters", _SPLIT)
        words = tokens(text)
        if text.count("(") > _DEEPEST and _depth(words) > _DEEPEST:
            raise Hopeless(f"is nested too deeply: the limit is {_DEEPEST} brackets", _SPLIT)
        shape = tuple([_relative(w[1], row, column) if w[0] == "area" else w for w in words])
        if (tree := self._by_shape.get(shape)) is None:
            read = without_idle_spaces(shape) if _SPACE.search(text) else shape
            tree = self._by_shape[shape] = Grammar(read, self._random_functions).formula()
        else:
            kinds = (kind for kind, _ in shape)
            self._filled.add([*zip(kinds, (w for _, w in words), strict=True)], row, column, tree)
        return tree


def _depth(words: list[Token]) -> int:
    return max(accumulate((word[-1] == "(") - (word == ")") for _, word in words))


def _relative(word: str, row: int, column: int) -> Token:
    """A reference with its corners as they would read in A1, so that its copies are equal."""
    corners = parse_corners(word)
    if corners is None:
        return "name", word
    start = corners[0].moved(1 - row, 1 - column)
    return "area", (start, corners[1].moved(1 - row, 1 - column) if ":" in word else start)
