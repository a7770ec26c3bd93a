"""The sentences in which a method says what it assures."""

from xlsimopt._methods.contract import amount, percent


def assured(confidence: float, claim: str) -> str:
    return f"With probability at least {percent(confidence)}, {claim}."


def near_best(delta: float) -> str:
    return f"within {amount(delta)} of the best" if delta else "the best"


def good_selection(k: int, delta: float, confidence: float) -> str:
    """Holds whatever the true means are."""
    return assured(confidence, f"this design is {near_best(delta)} of the {k:,} designs compared")


def correct_selection(k: int, delta: float, confidence: float, proviso: str = "") -> str:
    """Says nothing of designs that are closer than `delta`."""
    return assured(
        confidence,
        f"this design is the best of the {k:,} designs compared, provided that the best one leads "
        f"by {amount(delta)} or more{proviso}",
    )
