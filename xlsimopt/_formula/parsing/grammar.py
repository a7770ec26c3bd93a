"""From a formula's words to its tree, by precedence climbing."""

import math
import re
from collections.abc import Container, Sequence
from typing import Any

from xlsimopt._formula.address import unquote_sheet
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.refusal import Unsupported
from xlsimopt._formula.scalar import ErrorValue, Scalar

#: A kind and a text, but for a reference its two corners.
Token = tuple[str, Any]

_PRECEDENCE = {
    **dict.fromkeys(("=", "<>", "<", "<=", ">", ">="), 1),
    "&": 2,
    "+": 3,
    "-": 3,
    "*": 4,
    "/": 4,
    "^": 5,
}
_BEFORE = frozenset("+-@")
_JOINING = frozenset(":#(")
_AFTER = _JOINING | {" ", "%"}
_PREFIXES = re.compile(r"^(?:_XL(?:FN|WS|PM|UDF)\.)+")
_LOGICALS = {"TRUE": True, "FALSE": False}
_END: Token = ("end", "")


def without_idle_spaces(words: tuple[Token, ...]) -> list[Token]:
    """A space is an operator between two references, and nothing anywhere else."""
    kept: list[Token] = []
    for before, word, after in zip((_END, *words), words, (*words[1:], _END), strict=False):
        if word[0] != "space":
            kept.append(word)
        elif (before[0] in ("area", "name", "table") or before == ("sign", ")")) and (
            after[0] in ("area", "name", "sheet", "function", "table") or after == ("sign", "(")
        ):
            kept.append(("sign", " "))
    return kept


class Grammar:
    """Reads one formula. No word but a sign is spelt like one, so a sign is known by its text."""

    def __init__(self, words: Sequence[Token], random_functions: Container[str]) -> None:
        self._ahead = [_END, *reversed(words)]
        self._random_functions = random_functions
        self._draws = self._names = self._calls = 0

    def formula(self) -> s.Expression:
        tree = self._union()
        if self._ahead[-1] != _END:
            raise _unreadable(self._ahead[-1])
        return tree

    def _next(self) -> Token:
        return self._ahead.pop() if len(self._ahead) > 1 else _END

    def _sign(self) -> Any:
        return self._ahead[-1][1]

    def _accept(self, sign: str) -> bool:
        return self._ahead[-1][1] == sign and bool(self._ahead.pop())

    def _expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise _unreadable(self._ahead[-1])

    def _union(self) -> s.Expression:
        operands = [self._binary(1)]
        while self._accept(","):
            operands.append(self._binary(1))
        return s.Combination(",", operands) if len(operands) > 1 else operands[0]

    def _binary(self, least: int) -> s.Expression:
        ahead = self._ahead
        is_bare = ahead[-1][0] in ("area", "number") and ahead[-2][1] not in _AFTER
        operands, operators = [self._operand(ahead.pop()) if is_bare else self._signed()], []
        while (precedence := _PRECEDENCE.get(ahead[-1][1], 0)) >= least:
            operators.append(ahead.pop()[1])
            operands.append(self._binary(precedence + 1))
        return s.Chain(operands, operators) if operators else operands[0]

    def _signed(self) -> s.Expression:
        signs = []
        while self._sign() in _BEFORE:
            signs.append(self._next()[1])
        tree = self._range()
        while self._accept(" "):
            tree = s.Combination(" ", [tree, self._range()])
        for sign in reversed(signs):
            tree = s.Call("SINGLE", [tree], 0) if sign == "@" else s.Unary(sign, tree)
        while self._accept("%"):
            tree = s.Unary("%", tree)
        return tree

    def _range(self) -> s.Expression:
        tree = self._primary()
        while self._sign() in _JOINING:
            sign = self._next()[1]
            if sign == ":":
                tree = s.Combination(":", [tree, self._primary()])
            elif sign == "#":
                tree = s.Call("ANCHORARRAY", [tree], 0)
            else:
                self._calls += 1
                tree = s.Invocation(tree, place=self._calls - 1, arguments=self._arguments())
        return tree

    def _primary(self) -> s.Expression:
        token = self._next()
        if token == ("sign", "("):
            inner = self._union()
            self._expect(")")
            return s.Unary("(", inner)
        if token == ("sign", "{"):
            return self._array()
        if token[0] != "sheet":
            return self._operand(token)
        return self._operand(self._next(), unquote_sheet(token[1][:-1]))

    def _call(self, word: str, source: str) -> s.Call:
        name = _PREFIXES.sub("", word[:-1].upper())
        if name.startswith("_XLL."):
            name, source = name.removeprefix("_XLL."), "_XLL"
        ordinal, place = self._draws, self._calls
        self._draws += name in self._random_functions
        self._calls += 1
        return s.Call(name, self._arguments(), ordinal, place, source)

    def _operand(self, token: Token, sheet: str | None = None) -> s.Expression:
        kind, word = token
        home = sheet and sheet.removeprefix("[0]")
        if kind == "area":
            return s.Reference(home, *word)
        if kind == "number":
            return s.Literal(_constant(token))
        if kind == "function":
            return self._call(word, home or "")
        if kind == "table":
            return s.Name(home, word, 0) if home and "[" in home else s.TablePart(word)
        if kind == "name" and word.upper() not in _LOGICALS:
            self._names += 1
            return s.Name(home, word, self._names - 1)
        value = _constant(token)
        if value == ErrorValue("#REF!") and self._ahead[-1][0] in ("area", "error"):
            self._next()  # What is left of a reference to a deleted sheet.
        return s.Literal(value)

    def _arguments(self) -> list[s.Expression]:
        arguments: list[s.Expression] = []
        while not self._accept(")"):
            if arguments:
                self._expect(",")
            arguments.append(s.Literal(None) if self._sign() in (",", ")") else self._binary(1))
        return arguments

    def _array(self) -> s.ArrayLiteral:
        rows: list[list[Scalar]] = [[]]
        while True:
            sign = self._next()[1] if self._sign() in ("+", "-") else ""
            kind, word = self._next()
            rows[-1].append(_constant((kind, sign + word if kind == "number" else word)))
            if self._accept(";"):
                rows.append([])
            elif not self._accept(","):
                break
        self._expect("}")
        if len({len(row) for row in rows}) > 1:
            raise _unreadable(("sign", "}"))
        return s.ArrayLiteral(rows)


def _constant(token: Token) -> Scalar:
    kind, word = token
    if kind == "number" and math.isfinite(float(word)):
        return float(word)
    if kind == "text":
        return word[1:-1].replace('""', '"')
    if kind == "error":
        return ErrorValue(word.upper())
    if kind == "name" and word.upper() in _LOGICALS:
        return _LOGICALS[word.upper()]
    raise _unreadable(token)


def _unreadable(token: Token) -> Unsupported:
    place = {"end": "its end", "area": "a reference"}.get(token[0], f"'{token[1]}'")
    return Unsupported(
        f"has a formula that cannot be read at {place}",
        "Enter the formula again in Excel and save the workbook.",
    )
