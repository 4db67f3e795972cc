"""The result of a run."""

from bayesimp.imputations.analyses import Analyses
from bayesimp.imputations.checks import Checks


class Imputations(Analyses, Checks):
    """m completed tables, built on demand, and all that can be done with them."""
