"""Users' text, made safe to show."""

import re


def printable(text: str) -> str:
    """The text with a space for each control character but the line break."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)
