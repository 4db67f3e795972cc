"""The result of a run."""

from bayesimp.imputations.analyses import Analyses
from bayesimp.imputations.reuse import Reuse


class Imputations(Analyses, Reuse):
    """m completed tables, built on demand, and all that can be done with them."""
