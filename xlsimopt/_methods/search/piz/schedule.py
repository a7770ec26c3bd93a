"""PIZ's schedules of δ and P*, and Theorem 1's bound on what the generations add up to."""

import math
from dataclasses import dataclass

from scipy import special


@dataclass
class Schedule:
    """Hands out each step's indifference zone and confidence, and adds up what was spent.

    A shrinking schedule treats `delta` and `confidence` as the whole run's Δ and P*. What a
    skipped step leaves is passed on, and the last step takes all that is left. A constant
    schedule gives every step the same two values.
    """

    delta: float | None
    confidence: float
    constant: bool
    #: The ratio of one δ to the last, in equation 9.
    s: float
    #: The offset and the power in equation 10.
    o: float
    epsilon: float = 1.0
    #: The sum of the δs so far (equation 8).
    loss: float = 0.0
    #: The product of the confidences so far (equation 7).
    probability: float = 1.0

    def step_confidence(self, generation: int, steps_left: int | None = None) -> float:
        """P* for one of a generation's two steps, or for one of the run's last `steps_left`."""
        if self.constant:
            return self.confidence
        if steps_left:
            return (self.confidence / self.probability) ** (1 / steps_left)
        # This u makes the risks of endless generations add up to 1 − P*.
        u = (1 - self.confidence) / float(special.zeta(1 + self.epsilon, self.o))
        return math.sqrt(1 - u / (generation + self.o) ** (1 + self.epsilon))  # equation 10

    def step_delta(self, *, last: bool) -> float | None:
        """δ for the coming step, or None if the budget is to decide."""
        if self.delta is None or self.constant:
            return self.delta
        left = self.delta - self.loss
        if left <= 0:
            return None
        return left if last else left * (1 - self.s)  # equation 9, as a recurrence

    def spend(self, *, confidence: float = 1.0, delta: float = 0.0) -> None:
        self.probability *= confidence
        self.loss += delta

    @property
    def assured_probability(self) -> float:
        """Which steps ran depends on the data, so a shrinking schedule claims no more than P*."""
        return self.probability if self.constant else self.confidence
