"""What one cell can hold."""

from dataclasses import dataclass

#: The kinds of value. The first three are in the order in which Excel compares them.
NUMBER, TEXT, LOGICAL, BLANK, ERROR = range(5)


@dataclass(frozen=True)
class ErrorValue:
    """An Excel error, such as #N/A."""

    text: str

    def __str__(self) -> str:
        return self.text


Scalar = float | str | bool | ErrorValue | None
