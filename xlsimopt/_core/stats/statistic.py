"""What is asked of an output: its mean, or `sd(x)`, `p10(x)`, `cvar95(x)` or `prob(x<0)`."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from xlsimopt._core.errors import XlsimoptError

_CALL = re.compile(r"\s*(mean|sd|prob|p|cvar)\s*(\d+(?:\.\d+)?)?\s*\((.*)\)\s*", re.I | re.S)
_EVENT = re.compile(r"(.*?)\s*(<=|>=|<>|<|>|≤|≥|=)\s*([^<>=≤≥]*)", re.S)


@dataclass(frozen=True)
class Statistic:
    #: The output's name, or the cell.
    output: str
    kind: Literal["mean", "sd", "p", "cvar", "prob"] = "mean"
    #: The percentage of `p` and `cvar`, or the number that `prob` compares with.
    level: float = 0.0
    relation: str = ""

    @classmethod
    def parse(cls, text: str) -> "Statistic":
        """Anything that is not spelt as a statistic is an output's name, and means its mean."""
        call = _CALL.fullmatch(text)
        if call is None:
            return cls(text)
        kind, number, inner = call[1].lower(), call[2], call[3].strip()
        if (number is None) == (kind in ("p", "cvar")) or not inner:
            raise XlsimoptError(
                f"{text} is not a statistic. Write it as in sd(x), p10(x), cvar95(x) or prob(x<0)."
            )
        if kind == "prob":
            return cls._event(text, inner)
        if number is None:
            return cls(inner, "sd" if kind == "sd" else "mean")
        if not 0 < float(number) < 100:
            raise XlsimoptError(f"The percentage in {text} must be above 0 and below 100.")
        if kind == "cvar" and (level := float(number)) < 50:
            # Some write the tail's share, or a fraction, where the confidence level belongs.
            meant = 100 * level if level < 1 else level
            tail = min(meant, 100 - meant)
            raise XlsimoptError(
                f"cvar{number} would be the mean of the worst {100 - level:g}%. "
                f"For the worst {tail:g}%, write cvar{100 - tail:g}."
            )
        return cls(inner, "p" if kind == "p" else "cvar", float(number))

    @classmethod
    def _event(cls, text: str, inner: str) -> "Statistic":
        event = _EVENT.fullmatch(inner)
        typed = event[3].strip() if event else ""
        try:
            level = float(typed.removesuffix("%")) / (100 if typed.endswith("%") else 1)
        except ValueError:
            level = math.nan
        if event is None or not event[1] or not math.isfinite(level):
            raise XlsimoptError(f"{text} must compare an output with a number, as in prob(x<0).")
        return cls(event[1], "prob", level, {"≤": "<=", "≥": ">="}.get(event[2], event[2]))

    @property
    def is_a_mean(self) -> bool:
        """A probability is the mean of an output that is 1 or 0."""
        return self.kind in ("mean", "prob")

    @property
    def is_in_the_outputs_order(self) -> bool:
        """Keeping a spread or a chance low says nothing of which values are good."""
        return self.kind not in ("sd", "prob")

    def __str__(self) -> str:
        if self.kind == "mean":
            return self.output
        if self.kind == "prob":
            # This text is parsed again, and a rounded level would miss outcomes that equal it.
            return f"prob({self.output}{self.relation}{repr(float(self.level)).removesuffix('.0')})"
        return f"{self.kind}{'' if self.kind == 'sd' else f'{self.level:g}'}({self.output})"
