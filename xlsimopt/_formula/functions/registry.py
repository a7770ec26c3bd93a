"""The table of worksheet functions, and the ways to add one."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from xlsimopt._formula.book import Scalar
from xlsimopt._formula.graph.nodes import Grid, Node, is_omitted
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel, numeric, one_by_one
from xlsimopt._formula.operands.operand import Operand
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.refusal import Unsupported

F = TypeVar("F", bound=ArrayFunction)

_MOST_ARGUMENTS = 255
# These began in the Analysis ToolPak, and are still stricter about their arguments.
_FROM_THE_TOOLPAK = {
    *("EDATE", "EOMONTH", "ERF.PRECISE", "ERFC", "ISEVEN", "ISODD", "MROUND", "QUOTIENT", "SQRTPI"),
    *("CUMIPMT", "CUMPRINC", "EFFECT", "NOMINAL", "WEEKNUM", "YEARFRAC", "DELTA", "GESTEP"),
    "FACTDOUBLE",
}
# In these an argument that is left empty has its default. In the others it is 0.
_EMPTY_IS_DEFAULT = {
    *("CEILING.MATH", "FLOOR.MATH", "CEILING.PRECISE", "ISO.CEILING", "FLOOR.PRECISE"),
    *("FIXED", "WEEKNUM"),
}


@dataclass(frozen=True, eq=False)
class Function:
    """`build(scope, *arguments)` adds the function's nodes to the graph.

    `signature` has a letter for each parameter. Those after "|" are optional, and those after
    "*" repeat.

    v  one value; for an array, `build` is called for each element
    e  one value, or an array that `build` handles
    s  as e, but a logical or a range of several cells is #VALUE!
    r  a range or array; for a Choice, `build` is called for each option
    l  any operand, as it is
    a  as r, but calculated as an array even in an ordinary formula; A is the same for l
    d  as r, but calculated as in an array formula; D is the same for l
    t  the expression, not compiled
    x  a function that gives the operand, so that one never needed is never compiled
    """

    #: As its maker spells it.
    name: str
    signature: str
    build: Callable[..., Operand]
    family: str
    random: bool = False
    #: Whether Excel takes a range for its single values only in an array formula.
    needs_array_entry: bool = False
    #: Whether it moves an array's elements about, where others work on each alone.
    rearranges: bool = False
    #: Whether it is an add-in's, so that a call may name the file that it is in.
    add_in: bool = False
    #: Whether it goes by where its own cell or a range is, or by more of a cell than its value.
    #: Its steps in one cell then cannot be repeated for the next.
    by_place: bool = False

    @property
    def is_dynamic(self) -> bool:
        """Whether it came with dynamic arrays, and may give an array for single values."""
        return self.family in ("Dynamic arrays", "Lambda")

    def letters(self, name: str, count: int) -> str:
        head, _, repeated = self.signature.partition("*")
        required, _, optional = head.partition("|")
        letters = required + optional
        extra = max(0, count - len(letters))
        whole = not extra or (repeated and extra % len(repeated) == 0)
        if not (whole and len(required) <= count <= _MOST_ARGUMENTS):
            raise Unsupported(
                f"gives {name} {count} argument{'s' * (count != 1)}, which it does not take",
                "Correct the formula.",
            )
        return (letters + repeated * extra)[:count]


FUNCTIONS: dict[str, Function] = {}


class Family:
    """Each method takes the function's names, old and new, with spaces between."""

    def __init__(self, title: str) -> None:
        self.title = title

    def builder(self, names: str, signature: str, **traits: bool) -> Callable[[F], F]:
        def register(build: F) -> F:
            for name in names.split():
                FUNCTIONS[name.upper()] = Function(name, signature, build, self.title, **traits)
            return build

        return register

    def kernel(self, names: str, kernel: Kernel, required: int, *defaults: Scalar) -> None:
        """A function of single values."""
        letter = "s" if names.split()[0] in _FROM_THE_TOOLPAK else "e"
        signature = letter * required + "|" + letter * len(defaults)
        self.builder(names, signature)(partial(_apply, kernel, required, defaults))

    def numeric(self, names: str, **traits: Any) -> Callable[[F], F]:
        """A function of arrays of numbers. Its parameters' defaults are Excel's."""

        def wrap(operation: F) -> Kernel:
            parameters = inspect.signature(operation).parameters
            logical = [place for place, name in enumerate(parameters) if name == "cumulative"]
            return numeric(operation, logical=logical, **traits)

        return partial(self._from_parameters, names, wrap)

    def scalar(self, names: str, kinds: str, gives: int = v.TEXT) -> Callable[[F], F]:
        """A Python function of scalars: see `one_by_one`."""
        return partial(self._from_parameters, names, partial(one_by_one, kinds=kinds, gives=gives))

    def _from_parameters(self, names: str, wrap: Callable[[F], Kernel], operation: F) -> F:
        parameters = inspect.signature(operation).parameters.values()
        defaults = [p.default for p in parameters if p.default is not p.empty]
        self.kernel(names, wrap(operation), len(parameters) - len(defaults), *defaults)
        return operation


def _apply(
    kernel: Kernel, required: int, defaults: tuple[Scalar, ...], scope: Scope, *given: Any
) -> Node | Grid:
    graph, arguments = scope.graph, list(given)
    for place, default in enumerate(defaults, required):
        if place >= len(given):
            arguments.append(graph.constant(default))
        elif is_omitted(given[place]) and scope.call.name in _EMPTY_IS_DEFAULT:
            arguments[place] = graph.constant(default)
    return graph.map(kernel, *arguments)
