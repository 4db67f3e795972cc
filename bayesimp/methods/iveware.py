"""IVEware (Raghunathan et al., 2001), as Templ, Kowarik and Filzmoser (2011) describe it."""

from dataclasses import dataclass

from bayesimp.methods.srmi import SAMPLING_OPTIONS, SRMI
from bayesimp.spec.model import Model
from bayesimp.spec.preset import Preset


@dataclass(frozen=True)
class IVEware(SRMI):
    """One model for each type. The first round uses only the columns that are complete so far."""

    name = "iveware"
    options = SAMPLING_OPTIONS

    def preset(self) -> Preset:
        return Preset(counts=Model("poisson"), classical=True, gradual_start=True)
