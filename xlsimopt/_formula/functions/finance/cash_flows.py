"""The present value and rate of return of a list of cash flows."""

from functools import partial

import numpy as np

from xlsimopt._formula.functions.finance.rates import solve_rate
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.functions.samples import Sample, collect_numbers, statistic
from xlsimopt._formula.graph.nodes import OMITTED, Node
from xlsimopt._formula.kernels import doubts
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.common import AS_NUMBER, NOT_LOGICAL
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel, only_if
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.precision import total
from xlsimopt._formula.kernels.tracing import Term, floats
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.kinds import ErrorResult, Operand
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.refusal import Unsupported

family = Family("Financial")


def _discounted(flows: Sample, rate: Values) -> Values:
    """The value at the time of the first flow, by Horner's rule."""
    value = np.zeros(1)
    for place in reversed(range(len(flows.numbers))):
        moved = value / (1 + rate) + flows.numbers[place]
        value = moved if flows.present is None else np.where(flows.present[place], moved, value)
    return value


def _traced_npv(flows: Values, rate: Values) -> Term:
    """One sum of products, where Horner's rule would be two steps for each flow."""
    periods = np.arange(1.0, len(flows) + 1)[:, None]
    return Term(Op.SUMPRODUCT, *floats(flows, np.float_power(1 + v.as_number(rate), -periods)))


_NPV = statistic(
    lambda flows, rate: only_if(rate != -1, _discounted(flows, rate) / (1 + rate), v.DIV0),
    traced=_traced_npv,
)


@family.builder("NPV", "vl*l")
def net_present_value(scope: Scope, rate: Node, *flows: Operand) -> Node:
    return scope.graph.apply(_NPV, scope.graph.items(collect_numbers(scope, flows)), rate)


def _internal_rate(flows: Sample, guess: Values) -> Values:
    both_signs = (flows.extreme(np.minimum) < 0) & (flows.extreme(np.maximum) > 0)
    return only_if(both_signs, solve_rate(lambda rate: _discounted(flows, rate), guess))


_OF_FLOWS = statistic(_internal_rate)
_IRR = Kernel(
    lambda flows, guess: _OF_FLOWS.exact(v.where(v.is_error(flows), v.VALUE, flows), guess)
)


@family.builder("IRR", "A|v")
def internal_rate(scope: Scope, flows: Operand, guess: Node = OMITTED) -> Node:
    items = scope.graph.items(collect_numbers(scope, [flows]))
    return scope.graph.apply(_IRR, items, guess or scope.graph.constant(0.1))


def _dated_value(flows: Values, years: Values, rate: Values) -> Values:
    return total(flows / np.float_power(1 + rate, years))


def _dated_rate(flows: Values, years: Values, guess: Values) -> Values:
    both_signs = (flows.min(axis=0) < 0) & (flows.max(axis=0) > 0)
    rate = solve_rate(partial(_dated_value, flows, years), guess)
    # Excel gives a rate near 0, which solves nothing, when the first flow is 0. From a negative
    # guess it finds a loss, but may miss a gain.
    is_found = (flows[0] != 0) & ((guess >= 0) | (v.plain(rate) <= 0))
    return only_if(both_signs & (guess > -1), only_if(is_found, rate, doubts.NO_SINGLE_RATE))


def _dated(operation: ArrayFunction, flows: Values, dates: Values, rate: Values) -> Values:
    amounts, days, rate = (v.as_number(NOT_LOGICAL.exact(x)) for x in (flows, dates, rate))
    whole = np.trunc(v.plain(days))
    result = operation(v.plain(amounts), (whole - whole[0]) / 365, v.plain(rate))
    result = only_if(((whole >= whole[0]) & (whole >= 0)).all(axis=0), result)
    for items in (flows, dates):
        result = only_if(
            np.isin(v.kind_of(items), (v.NUMBER, v.ERROR)).all(axis=0), result, doubts.ODD_FLOWS
        )
    return v.unless_error(result, rate, v.first_error(dates), v.first_error(flows))


_XNPV = Kernel(partial(_dated, lambda *given: only_if(given[2] > 0, _dated_value(*given))))
_XIRR = Kernel(partial(_dated, _dated_rate))


def _of_dated(kernel: Kernel, scope: Scope, flows: Operand, dates: Operand, rate: Node) -> Node:
    amounts, days = scope.grid(flows), scope.grid(dates)
    if not isinstance(rate, int) or amounts.size == 1:
        raise Unsupported("gives XNPV or XIRR one flow, or several rates", "Correct the formula.")
    if amounts.size != days.size:
        raise ErrorResult(v.NUM)
    return scope.graph.apply(kernel, scope.graph.items(amounts), scope.graph.items(days), rate)


@family.builder("XNPV", "saa")
def dated_present_value(scope: Scope, rate: Node, flows: Operand, dates: Operand) -> Node:
    return _of_dated(_XNPV, scope, flows, dates, rate)


@family.builder("XIRR", "aa|s")
def dated_rate(scope: Scope, flows: Operand, dates: Operand, guess: Node = OMITTED) -> Node:
    return _of_dated(_XIRR, scope, flows, dates, guess or scope.graph.constant(0.1))


def _modified_rate(flows: Sample, finance: Values, reinvest: Values) -> Values:
    periods = np.cumsum(flows.filled(np.ones(flows.numbers.shape), 0.0), axis=0) - 1
    paid = -_dated_value(np.minimum(flows.numbers, 0), periods, finance)
    gained = _dated_value(np.maximum(flows.numbers, 0), periods, reinvest)
    rate = np.float_power(gained / paid, 1 / (flows.count - 1)) * (1 + reinvest) - 1
    return only_if((paid != 0) & (flows.count > 1) & (finance != -1), rate, v.DIV0)


_MIRR = statistic(_modified_rate)
_SCHEDULED = statistic(lambda rates, x: x * np.multiply.accumulate(1 + rates.numbers)[-1])


@family.builder("MIRR", "Avv")
def modified_rate(scope: Scope, flows: Operand, *rates: Node) -> Node:
    return scope.graph.apply(_MIRR, scope.graph.items(collect_numbers(scope, [flows])), *rates)


@family.builder("FVSCHEDULE", "va")
def scheduled_value(scope: Scope, principal: Node, rates: Operand) -> Node:
    numbers = scope.graph.map(AS_NUMBER, scope.graph.map(NOT_LOGICAL, scope.used_grid(rates)))
    return scope.graph.apply(_SCHEDULED, scope.graph.items(np.asarray(numbers)), principal)
