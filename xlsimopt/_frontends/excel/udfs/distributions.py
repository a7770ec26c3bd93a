"""What Insert Function says of the functions in Distributions.bas."""

_LOW, _HIGH = "The lowest value.", "The highest value."
_MEAN, _SD = "The mean of the draws.", "The standard deviation of the draws."
_THREE_POINTS = _LOW, "The likeliest value.", _HIGH

PROBABILITY = "Between 0 and 1, to get that quantile in place of a draw."
#: The description, and a hint for each argument before the probability.
DISTRIBUTIONS = {
    "SimOptNormal": ("Draws from a normal distribution.", _MEAN, _SD),
    "SimOptLognormal": ("Draws from a lognormal distribution.", _MEAN, _SD),
    "SimOptUniform": ("Draws any number between two, each as likely.", _LOW, _HIGH),
    "SimOptTriangular": ("Draws from a triangular distribution.", *_THREE_POINTS),
    "SimOptPERT": ("Draws from a PERT distribution.", *_THREE_POINTS),
    "SimOptExponential": ("Draws a waiting time from an exponential distribution.", _MEAN),
    "SimOptPoisson": ("Draws a count from a Poisson distribution.", _MEAN),
    "SimOptDiscrete": (
        "Draws one of the values, by their weights.",
        "The numbers to draw from.",
        "A weight for each value. They need not sum to 1.",
    ),
    "SimOptResample": ("Draws one of the values, each as likely.", "The numbers to draw from."),
}
