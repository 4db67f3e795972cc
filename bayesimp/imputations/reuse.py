"""Using a run again."""

from __future__ import annotations

from bayesimp.imputations.checks import Checks


class Reuse(Checks):
    """New rows, files, and longer runs."""
