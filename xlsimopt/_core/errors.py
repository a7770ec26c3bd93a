"""The error that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class XlsimoptError(Exception):
    """Something that the user can put right. The message says where and how."""


def stopped_too_soon() -> XlsimoptError:
    return XlsimoptError(
        "The run was stopped before it had any result. Let it run longer, or raise its time limit."
    )


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Use one of: {', '.join(by_folded.values())}."
