"""Values that stand where the engine cannot tell what Excel would give.

An undetermined value travels as an error that nothing can catch, so it is harmless in a branch that
is not taken and refused at an output.
"""

import numpy as np

from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.refusal import Unsupported

# In the order of their codes. The first is that of `values.REGIONAL_TEXT`.
_REASONS = [
    (
        "uses text as a number or date, and its meaning depends on Excel's regional settings",
        "Enter the value as a number, or build the date with DATE.",
    )
]


def reason_for(value: complex) -> Unsupported | None:
    """Why the value is undetermined, and the remedy, if it is."""
    place = int(v.error_code(np.array(value))) - v.FIRST_UNDETERMINED
    return Unsupported(*_REASONS[place]) if place >= 0 else None


def _because(what: str, remedy: str) -> complex:
    _REASONS.append((what, remedy))
    return complex(v.FIRST_UNDETERMINED + len(_REASONS) - 1, v.ERROR)


UNUSED_ROWS = _because(
    "calculates with a whole column, and sometimes takes in its million empty rows",
    "Give the range an end, as in A2:A1000.",
)
OUT_OF_REACH = _because(
    "moves its reference to cells that cannot be compiled, or that may depend on it",
    "Pick from a fixed range with INDEX instead.",
)
TOO_LONG = _because(
    "makes an array whose size varies, and is sometimes larger than there is room for",
    "Limit its size with MIN, or use a fixed size and IF to leave out the rest.",
)
NO_MASS = _because(
    "truncates a distribution to limits between which it has next to no probability",
    "Widen the limits.",
)
NOT_IN_ORDER = _because(
    "makes a binary search of a list that is out of order, or has gaps or repeats",
    "Leave out the search mode.",
)
COLLINEAR = _because(
    "fits a line to too few points, or to columns that repeat each other",
    "Leave out the columns that add nothing.",
)
ODD_FLOWS = _because(
    "has a blank, a text or a logical among its cash flows or dates",
    "Give every flow an amount and a date.",
)
DAYS_LEFT_OVER = _because(
    'gives DATEDIF the unit "MD" or "YD", for which Excel is known to be erratic',
    "Subtract the dates instead.",
)
ODD_FORMAT = _because(
    "gives TEXT a number format that cannot be compiled",
    "Use a plain format such as 0.00, #,##0, 0% or yyyy-mm-dd.",
)
WHOLE_RANGE = _because(
    "gives INDEX a position that varies and is sometimes 0, which means the whole range",
    "Keep the position at 1 or more, with IF or MAX.",
)
PAST_THE_ARRAY = _because(
    "is beyond the end of the array that its formula gives",
    "Enter the array formula over only as many cells as it fills.",
)
BLANK_SOUGHT = _because(
    "looks for a blank cell in a list that holds 0, which Excel may or may not match",
    "Put a value in the cell that it looks for.",
)
NO_SINGLE_RATE = _because(
    "looks for a rate of return that was not found from its guess",
    "Give a guess nearer to the answer, or use NPV.",
)
