"""The tree of a formula. Like formulas down a column share one tree."""

from dataclasses import dataclass

from xlsimopt._formula.address import Corner
from xlsimopt._formula.scalar import Scalar


@dataclass(eq=False, slots=True)
class Literal:
    """A constant. None is an argument that was left empty."""

    value: Scalar


@dataclass(eq=False, slots=True)
class ArrayLiteral:
    rows: list[list[Scalar]]


@dataclass(eq=False, slots=True)
class Reference:
    """Relative corners are as they would read in A1. `sheet` may be a span, "First:Last"."""

    sheet: str | None
    start: Corner
    end: Corner


@dataclass(eq=False, slots=True)
class Name:
    #: "" for the workbook's own name, even where a sheet's hides it.
    sheet: str | None
    name: str
    #: How many names come before it in the formula.
    ordinal: int


@dataclass(eq=False, slots=True)
class Call:
    #: In capitals, without Excel's prefixes for newer functions.
    name: str
    arguments: list["Expression"]
    #: How many calls of random functions start before it in the formula.
    ordinal: int
    #: How many calls of any function do.
    place: int = 0
    #: Where a function that is not Excel's own is said to be: "_XLL", "[1]" or a file. Else "".
    source: str = ""


@dataclass(eq=False, slots=True)
class Invocation:
    """A call of what an expression gives, as in LAMBDA(x,x+1)(2)."""

    function: "Expression"
    arguments: list["Expression"]
    place: int


@dataclass(eq=False, slots=True)
class Unary:
    """A sign, a percent, or "(" for brackets."""

    operator: str
    operand: "Expression"


@dataclass(eq=False, slots=True)
class Chain:
    """Operators applied from left to right. It is flat, since sums of 1,000 terms occur."""

    operands: list["Expression"]
    operators: list[str]


@dataclass(eq=False, slots=True)
class Combination:
    """References joined by ":" (range), " " (intersection) or "," (union)."""

    operator: str
    operands: list["Expression"]


@dataclass(eq=False, slots=True)
class TablePart:
    """A structured reference, such as Sales[[#This Row],[Price]], as it is written."""

    text: str


Expression = (
    Literal
    | ArrayLiteral
    | Reference
    | Name
    | Call
    | Invocation
    | Unary
    | Chain
    | Combination
    | TablePart
)
