"""Tests of significance, and PROB."""

from functools import partial

import numpy as np

from xlsimopt._formula.functions import scipy_special as special
from xlsimopt._formula.functions.number_lists import NumberList, collect_numbers, statistic
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.functions.statistics.moments import first_fault, of_pairs, paired
from xlsimopt._formula.graph.nodes import OMITTED, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel, only_if
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.operand import ErrorResult, Operand
from xlsimopt._formula.operands.scope import Scope

family = Family("Statistical")


def _variance(sample: NumberList) -> Values:
    return sample.squares / (sample.count - 1)


def _z_test(sample: NumberList, mean: Values, sd: Values | None = None) -> Values:
    spread = np.sqrt(_variance(sample)) if sd is None else sd
    result = special.ndtr((mean - sample.mean) * np.sqrt(sample.count) / spread)
    result = only_if(spread > 0, result, v.DIV0 if sd is None else v.NUM)
    return only_if(sample.count > 0, only_if(sample.count > 1, result, v.DIV0), v.NA)


_Z_TEST = statistic(_z_test)


@family.builder("Z.TEST ZTEST", "Av|v")
def z_test(scope: Scope, data: Operand, mean: Node, sd: Node = OMITTED) -> Node:
    items = scope.graph.items(collect_numbers(scope, [data]))
    return scope.graph.apply(_Z_TEST, items, mean, *([sd] if sd else []))


def _tails(t: Values, degrees: Values, tails: Values) -> Values:
    result = only_if(np.isfinite(t), np.trunc(tails) * special.stdtr(degrees, -np.abs(t)), v.DIV0)
    return only_if((tails >= 1) & (tails < 3), result)


def _paired_t(a: NumberList, b: NumberList, tails: Values) -> Values:
    gaps = NumberList(a.numbers - b.numbers, a.present)
    return _tails(gaps.mean / np.sqrt(_variance(gaps) / gaps.count), gaps.count - 1, tails)


def _pooled_t(a: NumberList, b: NumberList, tails: Values) -> Values:
    degrees = a.count + b.count - 2
    variance = (a.squares + b.squares) / degrees * (1 / a.count + 1 / b.count)
    variance = np.where(np.minimum(a.count, b.count) > 1, variance, np.nan)
    return _tails((a.mean - b.mean) / np.sqrt(variance), degrees, tails)


def _welch_t(a: NumberList, b: NumberList, tails: Values) -> Values:
    first, second = _variance(a) / a.count, _variance(b) / b.count
    degrees = (first + second) ** 2 / (first**2 / (a.count - 1) + second**2 / (b.count - 1))
    return _tails((a.mean - b.mean) / np.sqrt(first + second), degrees, tails)


def _f_test(a: NumberList, b: NumberList) -> Values:
    given = a.count - 1, b.count - 1, _variance(a) / _variance(b)
    result = 2 * np.minimum(special.fdtr(*given), special.fdtrc(*given))
    return only_if((a.squares > 0) & (b.squares > 0), result, v.DIV0)


def _of_two(operation: ArrayFunction, first: Values, second: Values, *others: Values) -> Values:
    numbers = [v.as_number(other) for other in others]
    result = operation(NumberList(first), NumberList(second), *map(v.plain, numbers))
    return v.unless_error(result, *numbers, first_fault(first), first_fault(second))


def _apart(kernel: Kernel, scope: Scope, first: Operand, second: Operand, *rest: Node) -> Node:
    lists = (scope.graph.items(collect_numbers(scope, [data])) for data in (first, second))
    return scope.graph.apply(kernel, *lists, *rest)


family.builder("F.TEST FTEST", "AA")(partial(_apart, Kernel(partial(_of_two, _f_test))))
_T_TESTS = {
    1: partial(of_pairs, Kernel(partial(paired, _paired_t))),
    2: partial(_apart, Kernel(partial(_of_two, _pooled_t))),
    3: partial(_apart, Kernel(partial(_of_two, _welch_t))),
}


@family.builder("T.TEST TTEST", "aavv")
def t_test(scope: Scope, first: Operand, second: Operand, tails: Node, kind: Node) -> Node:
    test = _T_TESTS.get(scope.whole(kind, "a kind of test"))
    if test is None:
        raise ErrorResult(v.NUM)
    return test(scope, first, second, tails)


def _chi_square(found: NumberList, expected: NumberList, degrees: Values) -> Values:
    score = found.sum((found.numbers - expected.numbers) ** 2 / expected.numbers)
    valid = np.isfinite(score) & (found.count > 0)
    return only_if(valid, special.gammaincc(degrees / 2, score / 2), v.DIV0)


_CHI_SQUARE = Kernel(lambda *x: v.unless_error(paired(_chi_square, *x), first_fault(x[0])))


@family.builder("CHISQ.TEST CHITEST", "aa")
def chi_square_test(scope: Scope, found: Operand, expected: Operand) -> Node:
    rows, columns = scope.shape(found)
    degrees = max(rows - 1, 1) * max(columns - 1, 1)
    if rows * columns == 1:
        raise ErrorResult(v.NA)
    return of_pairs(_CHI_SQUARE, scope, found, expected, scope.graph.constant(float(degrees)))


def _probability(x: NumberList, chances: NumberList, low: Values, high: Values) -> Values:
    within = chances.sum(chances.numbers * ((x.numbers >= low) & (x.numbers <= high)))
    return only_if(np.abs(chances.sum(chances.numbers) - 1) < 1e-7, within)


_PROBABILITY = Kernel(partial(paired, _probability))


@family.builder("PROB", "aav|v")
def probability(
    scope: Scope, x: Operand, chances: Operand, low: Node, high: Node = OMITTED
) -> Node:
    return of_pairs(_PROBABILITY, scope, x, chances, low, high or low)
