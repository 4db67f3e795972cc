"""Likelihoods, one to a file."""

from bayesimp.families.base import COUNT, LEVEL, RAW, REAL, Family, SmoothFamily
from bayesimp.families.gaussian import Gaussian
from bayesimp.families.logistic import Logistic
from bayesimp.families.negative_binomial import NegativeBinomial
from bayesimp.families.ordinal import Ordinal
from bayesimp.families.poisson import Poisson
from bayesimp.families.softmax import Softmax
from bayesimp.families.student_t import StudentT

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "student_t": StudentT,
    "logistic": Logistic,
    "softmax": Softmax,
    "ordinal": Ordinal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    # The amount's likelihood. The plan puts a logistic hurdle for the spike in front of it.
    "two_part": Gaussian,
}

__all__ = ["COUNT", "FAMILIES", "LEVEL", "RAW", "REAL", "Family", "Gaussian", "SmoothFamily"]
