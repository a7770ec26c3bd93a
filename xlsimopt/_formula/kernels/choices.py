"""The kernels that choose among their arguments, or between a result and an error.

One that chooses passes on one of its options, so that an error in another is harmless.
"""

import numpy as np

from xlsimopt._formula.kernels import undetermined
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import Kernel, numeric, only_if, strict
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.values import BOOL, FLOAT, Values


def _branch(condition: Values, chosen: Values, otherwise: Values) -> Values:
    if condition.dtype is BOOL and chosen.dtype is FLOAT and otherwise.dtype is FLOAT:
        # A product has no branch for the processor to mispredict, as np.where has.
        if not otherwise.ndim and not otherwise:
            return chosen * condition
        return np.where(condition, chosen, otherwise)
    condition = v.as_logical(np.atleast_1d(condition))
    return v.narrow(v.unless_error(v.where(condition.real != 0, chosen, otherwise), condition))


def _pick(position: Values, items: Values) -> Values:
    """The item at a position from 1, which is an error or was checked. Past the end is the last."""
    index = np.clip(v.plain(position), 1, len(items)).astype(np.intp) - 1
    return v.narrow(v.unless_error(v.take(items, index), position))


def _choose(position: Values, *options: Values) -> Values:
    position, *spread = np.broadcast_arrays(position, *options)
    return _pick(position, v.stack(spread))


BRANCH = Kernel(_branch, gives=None, selects=True, op=Op.SELECT)
PICK = Kernel(_pick, gives=None, selects=True, searches=True, op=Op.PICK)
CHOOSE = Kernel(_choose, gives=None, selects=True, op=Op.PICK)
UNLESS_ERROR = strict(v.unless_error, gives=None)
NUMBER_UNLESS_ERROR = strict(v.unless_error)
IS_ERROR = Kernel(v.is_error, gives=v.LOGICAL, op=Op.IS_ERROR)
IS_NA = Kernel(lambda values: v.error_code(values) == v.NA.real, gives=v.LOGICAL)
#: A count or position, if it is within the room that was compiled for it.
IF_IT_FITS = numeric(lambda count, room: only_if(count <= room, count, undetermined.TOO_LONG))
