"""The named operations as `Op` describes them, in plain NumPy and SciPy, with NaN for an error.

It knows nothing of the engine's kernels.
"""

import operator

import numpy as np
from scipy import stats

from xlsimopt._formula.book import ErrorValue

TEXT = 1e200  # A text is only ever passed on, so one number can stand for them all.

RELATIONS = dict(zip(["=", "<>", "<", "<=", ">", ">="], "eq ne lt le gt ge".split(), strict=True))  # noqa: SIM905
ROUNDINGS = {
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "nearest": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "digits": lambda x: x,
}
QUANTILES = {
    "normal": stats.norm.ppf,
    "logistic": stats.logistic.ppf,
    "student": stats.t.ppf,
    "gamma": stats.gamma.ppf,
    "beta": stats.beta.ppf,
    "triangular": stats.triang.ppf,
    "poisson": stats.poisson.ppf,
    "binomial": stats.binom.ppf,
    "negative binomial": lambda u, r, p: np.where(r == 0, 0, stats.nbinom.ppf(u, r, p)),
    "hypergeometric": lambda u, drawn, marked, size: stats.hypergeom.ppf(u, size, marked, drawn),
}
# A list's items are along the axis before the rows.
PLAIN = {
    "copy": np.copy,
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "modulo": np.mod,
    "power": np.float_power,
    "negate": np.negative,
    **{name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "exp", "expm1")},
    **{name: getattr(np, name) for name in ("log", "log1p", "log10")},
    "normal_cdf": stats.norm.cdf,
    "sum": lambda items: np.cumsum(items, -2)[..., -1, :],
    "product": lambda items: items.prod(-2),
    "min": lambda items: items.min(-2),
    "max": lambda items: items.max(-2),
    "and": lambda items: items.all(-2),
    "or": lambda items: items.any(-2),
    "sumproduct": lambda *lists: np.prod(lists, 0).sum(-2),
    "require": lambda condition, x: np.where(condition, x, np.nan),
}


def to_15_digits(x):
    return np.reshape([float(f"{number:.14e}") for number in x.ravel().tolist()], x.shape)


def item(items, position):
    index = np.clip(np.nan_to_num(position), 1, items.shape[-2]).astype(int) - 1
    return np.take_along_axis(items, index[..., None, :], -2)[..., 0, :]


def calculate(step, first, *rest):
    """The result, and the operands whose errors it passes on."""
    given = (first, *rest)
    match step.op, step.as_excel:
        case "is_error", _:
            return np.isnan(first), ()
        case "select", _:
            return np.where(first, *rest), [first]
        case "pick", _:
            return item(*rest, first), [first]
        case "lookup", _:
            keys, results = rest
            passed = (keys <= first[..., None, :]).sum(-2)
            found = passed > 0 if step.variant == "step" else item(keys, passed) == first
            return np.where(found, item(results, passed), np.nan), [first]
        case "quantile", _:
            return QUANTILES[step.variant](*given), given
        case "round", as_excel:
            return ROUNDINGS[step.variant](to_15_digits(first) if as_excel else first), given
        case "compare", as_excel:
            sides = map(to_15_digits, given) if as_excel else given
            return getattr(operator, RELATIONS[step.variant])(*sides), given
        case "power", True:
            odd_root = (first < 0) & (1 / rest[0] % 2 == 1)
            result = np.where(odd_root, -np.float_power(-first, *rest), np.float_power(*given))
            return np.where((first == 0) & (rest[0] == 0), np.nan, result), given
        case op, True:
            result, x = PLAIN[op](*given), first[..., 0, :] if op == "sum" else first
            return np.where(np.abs(result) <= 7.5 * np.spacing(np.abs(x)), 0, result), given
    return PLAIN[step.op](*given), given


def as_number(value):
    return np.nan if isinstance(value, ErrorValue) else TEXT if type(value) is str else value or 0


def interpret(structure, inputs, draws, of_opaque=None):
    """Each output's rows, or None if it rests on an opaque result that `of_opaque` lacks."""
    values = np.full((structure.size, len(draws)), np.inf)
    known, written = np.ones(structure.size, bool), np.zeros(structure.size, bool)
    start = {number: as_number(value) for number, value in structure.constants.items()}
    start |= {number: inputs[cell] for cell, number in structure.inputs.items()}
    for number, value in start.items():
        values[number], written[number] = value, True
    for step, members in structure.unrolled():
        results, operands = step.results[members], [x[members] for x in step.operands]
        assert all(written[x].all() for x in operands), "a value is read before it is made"
        assert not written[results].any(), "a value is made twice"
        written[results] = True
        if step.op == "draw":
            keys = [structure.draws[number] for number in results.tolist()]
            values[results] = draws.uniforms(np.array(keys, np.uint64))
        elif step.op == "opaque":
            for number in results.tolist():
                known[number] = number in (of_opaque or {})
                values[number] = of_opaque[number] if known[number] else np.nan
        else:
            with np.errstate(all="ignore"):
                result, passed_on = calculate(step, *(values[x] for x in operands))
            failed = ~np.isfinite(result)
            for x in passed_on:
                failed |= np.isnan(x).any(-2) if x.ndim > result.ndim else np.isnan(x)
            values[results] = np.where(failed, np.nan, result)
            for x in operands:
                known[results] &= known[x].all(-1) if x.ndim > results.ndim else known[x]
    assert written.all(), "a value is never made"
    return [values[number] if known[number] else None for number in structure.outputs]
