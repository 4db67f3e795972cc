"""How high a series that is modelled by its logarithm may be imputed.

Transformed back, the tail of the errors is far longer than any sample can vouch for. A flat table
is therefore truncated at twice its maximum. A series may go further, as far as growth can take it.
"""

import numpy as np
import pandas as pd

from bayesimp.numerics.transforms import POWERS, Transform
from bayesimp.plan.choice.chosen import Choice
from bayesimp.structure.panel_index import PanelIndex

# Guesses: the rises that count start from the top tenth of the values, or from at least so many;
# and a unit needs so many values for its own growth to tell more than noise.
_TOP_SHARE, _FEWEST_RISES, _FEWEST_FOR_GROWTH = 0.1, 10, 4


def is_log_series(choice: Choice, panel: PanelIndex | None) -> bool:
    timed = panel is not None and panel.timed
    return timed and choice.continuous and choice.transform == Transform(POWERS["log"])


def series_fence(values: np.ndarray, panel: PanelIndex) -> float:
    """The highest that a hole reaches from its unit's neighbouring value, at the unit's rate of
    growth, and with the largest rise that was seen from a high value. Or twice the maximum.
    """
    seen = values > 0
    y, time, unit = np.log(np.where(seen, values, np.nan)), panel.elapsed, panel.unit
    before, after = panel.nearest(seen)
    if not len(later := np.flatnonzero(seen & (before >= 0))):
        return np.inf
    earlier = before[later]
    change, gap = y[later] - y[earlier], time[later] - time[earlier]
    steps = pd.DataFrame({"change": change, "gap": gap, "count": 1}).groupby(unit[later]).sum()
    common = float((steps["change"] / steps["gap"]).median())
    own = (steps["change"] / steps["gap"])[steps["count"] + 1 >= _FEWEST_FOR_GROWTH]
    growth = own.reindex(range(panel.units), fill_value=common).to_numpy()
    holes, count = np.flatnonzero(np.isnan(values)), max(_TOP_SHARE * len(later), _FEWEST_RISES)
    reached = []
    for sign, start, neighbour in ((1, earlier, before), (-1, later, after)):
        highest = np.argsort(-y[start], kind="stable")[: int(count)]
        rise = (sign * (change - common * gap) / np.sqrt(gap))[highest].max(initial=0.0)
        distance = np.abs(time[holes] - time[neighbour[holes]])
        rate = np.maximum(sign * growth[unit[holes]], max(sign * common, 0.0))
        level = y[neighbour[holes]] + rate * distance + rise * np.sqrt(distance)
        reached.append(np.where(neighbour[holes] < 0, np.nan, level))
    top = np.fmax.reduce(np.fmin(*reached), initial=-np.inf)
    fence = max(float(Transform(POWERS["log"]).inverse(np, top)), 2 * values[seen].max())
    return float(fence if (values[seen] % 1).any() else np.ceil(fence))
