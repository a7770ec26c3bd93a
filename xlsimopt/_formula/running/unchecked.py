"""A tape's steps for the usual batch, in which no error or text turns up among the numbers.

Knowing each slot's dtype spares the checks, and knowing its sign spares Excel's snap to zero. If
the batch is not so after all, a step raises FloatingPointError and the full tape runs instead.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from functools import lru_cache, partial, reduce
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.values import Values

# What is known of a slot, as bits.
FLOATS, BOOLS, NOT_NEGATIVE, NOT_POSITIVE, AT_MOST_ONE = (1 << bit for bit in range(5))
UNIFORMS = FLOATS | NOT_NEGATIVE | AT_MOST_ONE
_SIGNS = NOT_NEGATIVE | NOT_POSITIVE

_NEAR = 100

_UNSNAPPED: dict[Op, ArrayFunction] = {Op.ADD: np.add, Op.SUM: np.add, Op.SUBTRACT: np.subtract}
_OF_TWO: dict[Op, ArrayFunction] = {Op.SUM: np.add, Op.MIN: np.minimum, Op.MAX: np.maximum}


class Instruction(NamedTuple):
    operation: ArrayFunction
    reads: tuple[int, ...]
    writes: int
    #: The slots that no later step reads.
    frees: list[int]
    origin: int
    #: A kernel; what is known of the result; or None if it only rearranges its arguments.
    nature: Kernel | int | None
    #: What makes the operation from a way to run the kernel.
    wrap: Callable[[ArrayFunction], ArrayFunction] | None


def _facts_of(values: Any) -> int:
    if not isinstance(values, np.ndarray) or values.dtype != v.FLOAT:
        return BOOLS * (getattr(values, "dtype", None) == v.BOOL)
    low, high = (values.min(), values.max()) if values.ndim else (values.item(),) * 2
    return int(FLOATS | NOT_NEGATIVE * (low >= 0) | NOT_POSITIVE * (high <= 0))


def unchecked(
    steps: Sequence[Instruction], slots: Sequence[Any], of_inputs: int, outputs: Collection[int]
) -> list[Any]:
    """For each step: its operation, two slots to read or else all, one to write, those to free."""
    facts = [0 if value is None else _facts_of(value) for value in slots]
    quicker: list[Any] = []
    # No error needs its origin here, so equal steps of different cells are done once.
    done: dict[Hashable, int] = {}
    same: dict[int, int] = {}
    last_use: dict[int, list[int]] = {}
    for operation, reads, writes, _, _, nature, wrap in steps:
        reads = tuple([same.get(slot, slot) for slot in reads])
        given = tuple([facts[slot] for slot in reads])
        if isinstance(nature, Kernel):
            # Holding a value for long would cost more memory than the batch was sized for.
            if (
                not wrap
                and writes not in outputs
                and done.get((nature, reads), -_NEAR) > writes - _NEAR
            ):
                same[writes] = done[nature, reads]
                continue
            quick, facts[writes] = _quickest(nature, given)
            operation = wrap(quick) if wrap else quick
            done[wrap or nature, reads] = writes
        elif nature is None:
            facts[writes] = reduce(and_, given)
        else:
            facts[writes] = of_inputs if nature == FLOATS else nature
        pair = {1: (reads[0], None), 2: reads}.get(len(reads), (None, reads))
        quicker.append((operation, *pair, writes, frees := list[int]()))
        last_use.update(dict.fromkeys(reads, frees))
    for slot, frees in last_use.items():
        if slot not in outputs and slots[slot] is None:
            frees.append(slot)
    return quicker


@lru_cache(maxsize=4096)
def _quickest(kernel: Kernel, given: tuple[int, ...]) -> tuple[ArrayFunction, int]:
    if kernel.op is Op.SELECT and given[0] & BOOLS and given[1] & given[2] & FLOATS:
        return (_or_zero if given[2] & _SIGNS == _SIGNS else np.where), given[1] & given[2]
    if kernel.fast is not None and reduce(and_, given) & FLOATS:
        if kernel.gives == v.LOGICAL:
            return kernel.fast, BOOLS
        sign, plain = _sign(kernel.op, given), _OF_TWO if len(given) == 2 else {}
        if kernel.as_excel:
            plain = _UNSNAPPED if sign else {}
        return plain.get(kernel.op, kernel.fast), FLOATS | sign
    run = kernel.exact if kernel.selects else kernel.run
    if kernel.op in (Op.LOOKUP, Op.PICK):
        options = reduce(and_, given[1:] if kernel.op is Op.PICK else given[-1:])
        return (partial(_expecting, v.FLOAT, run), options) if options & FLOATS else (run, 0)
    if kernel.gives == v.NUMBER:
        return partial(_expecting, v.FLOAT, run), FLOATS
    return (partial(_expecting, v.BOOL, run), BOOLS) if kernel.gives == v.LOGICAL else (run, 0)


def _sign(op: Op, given: tuple[int, ...]) -> int:
    first, last = given[0] & _SIGNS, given[-1] & _SIGNS
    mirrored = (last & NOT_NEGATIVE) << 1 | (last & NOT_POSITIVE) >> 1
    match op:
        case Op.ADD | Op.SUM:
            return reduce(and_, given) & _SIGNS
        case Op.SUBTRACT:
            return first & mirrored
        case Op.NEGATE:
            return mirrored
        case Op.MULTIPLY | Op.DIVIDE:
            return NOT_NEGATIVE if first & last else NOT_POSITIVE if first & mirrored else 0
        case Op.MAX:
            return NOT_NEGATIVE * any(fact & NOT_NEGATIVE for fact in given)
        case Op.MIN:
            return reduce(and_, given) & NOT_NEGATIVE
        case Op.LOG:
            return NOT_POSITIVE * bool(given[0] & AT_MOST_ONE)
    return NOT_NEGATIVE * (op in (Op.ABS, Op.SQRT, Op.EXP))


def _or_zero(condition: Values, chosen: Values, _: Values) -> Values:
    return chosen * condition


def _expecting(dtype: np.dtype[Any], run: ArrayFunction, *arguments: Values) -> Values:
    result = run(*arguments)
    if result.dtype != dtype:
        raise FloatingPointError
    return result
