"""The steps of a tape that put values side by side, or take them a block at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction
from xlsimopt._formula.kernels.values import Values

# A function of a long list takes about this many values at a time, to stay in the cache.
_BLOCK = 100_000


def wrapped(size: int, length: int, run: ArrayFunction) -> ArrayFunction:
    """A kernel's operation for a group of this size, with lists of this length."""
    if length > 1:
        run = partial(_in_blocks, run, max(1, _BLOCK // (size * length)))
    return partial(_for_group, run, size) if size > 1 else run


def _for_group(run: Callable[..., Values], size: int, *arguments: Values) -> Values:
    result = run(*arguments)
    if result.ndim == 2 and len(result) == size:
        return result
    return np.broadcast_to(result, (size, result.shape[-1]))


def _in_blocks(run: Callable[..., Values], block: int, *arguments: Values) -> Values:
    rows = max(argument.shape[-1] for argument in arguments if argument.ndim)
    if rows <= block:
        return run(*arguments)
    results = [
        run(*[a[..., start : start + block] if a.shape[-1:] == (rows,) else a for a in arguments])
        for start in range(0, rows, block)
    ]
    return np.concatenate(v.alike(results), axis=-1)


def stacked(*rows: Values) -> Values:
    return np.array(v.alike(rows))


def joined(length: int, *pieces: Values) -> Values:
    """Single values, rows of groups and columns of constants, one under another."""
    parts = v.alike(pieces)
    if len({part.shape[-1] for part in parts}) == 1:
        return np.concatenate([part if part.ndim == 2 else part[None] for part in parts])
    whole = np.empty((length, max(part.shape[-1] for part in parts)), parts[0].dtype)
    top = 0
    for part in parts:
        bottom = top + (len(part) if part.ndim == 2 else 1)
        whole[top:bottom] = part
        top = bottom
    return whole
