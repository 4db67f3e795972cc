"""The design in a sample of the rows, which spares the planner a pass over a long table."""

from collections.abc import Sequence

import numpy as np

from bayesimp.numerics.subsamples import at_most, some
from bayesimp.plan.design.layout import Layout
from bayesimp.table.column import Column

_MOST_ROWS, _ENOUGH_ROWS = 5000, 500


class DesignSample:
    """The design in a sample of the rows, with means in its holes."""

    def __init__(self, columns: Sequence[Column], layout: Layout) -> None:
        self.columns, self.layout = columns, layout
        self.rows = some(len(columns[0].values), _MOST_ROWS)
        self.x, self.unknown = self._encode(self.rows)

    def _encode(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.layout.encode(np.column_stack([column.values[rows] for column in self.columns]))

    def sample(self, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row numbers, their design and its holes, with enough of the `fitted` rows among them."""
        if fitted[self.rows].sum() >= min(_ENOUGH_ROWS, fitted.sum()):
            return self.rows, self.x, self.unknown
        rows = np.union1d(self.rows, at_most(np.flatnonzero(fitted), _MOST_ROWS))
        return rows, *self._encode(rows)
