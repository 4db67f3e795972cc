"""Some chains' completed tables and design matrices, kept in NumPy between compiled kernels."""

import numpy as np

from bayesimp.sweep import computed_values
from bayesimp.sweep.arrays import Program, TableArrays


class HostDesign:
    """`values` is (columns, chains, rows), and `x` is (regressors, chains, unpadded rows)."""

    def __init__(
        self, program: Program, table: TableArrays, cells: np.ndarray, used: np.ndarray
    ) -> None:
        """Only the `used` regressors are encoded."""
        self._program, self._table = program, table
        (columns, height), (chains, count) = table.values.shape, cells.shape
        computed = 0 if table.computed is None else len(table.computed.strict)
        self.values = np.zeros((columns + computed, chains, height))
        self.values[:columns] = table.values[:, None]
        self._sources, self._rows = np.divmod(table.cell_index[:count], height)
        self.values[self._sources, :, self._rows] = cells.T
        self.x = np.ones((len(table.owner), chains, table.rows))
        self._encode(np.arange(table.rows), used[used > 0])  # the first is the intercept

    @property
    def cells(self) -> np.ndarray:
        return self.values[self._sources, :, self._rows].T

    def store(
        self, source: int, rows: np.ndarray, drawn: np.ndarray, regressors: np.ndarray
    ) -> None:
        """A value that is not finite leaves the old one. Only these `regressors` change."""
        column = self.values[source]
        column[:, rows] = np.where(np.isfinite(drawn), drawn, column[:, rows])
        self._encode(rows, regressors)

    def terms_failed(self) -> np.ndarray:
        """In each chain, whether a formula's term has no value in some row."""
        table = self._table
        if table.computed is None:
            return np.zeros(self.values.shape[1], bool)
        terms = self.values[len(table.values) :][table.computed.strict, :, : table.rows]
        return np.asarray(~np.isfinite(terms).all(axis=(0, 2)))

    def _encode(self, rows: np.ndarray, regressors: np.ndarray) -> None:
        table, stored, shape = self._table, len(self._table.values), (-1, len(self.x[0]), len(rows))
        here = self.values.take(rows, axis=2).reshape(len(self.values), -1)
        with np.errstate(all="ignore"):
            if table.computed is not None:
                here[stored:] = computed_values.computed_columns(np, self._program, table, here)
                self.values[stored:, :, rows] = here[stored:].reshape(shape)
            encoded = computed_values.encoded(np, table, here, regressors, True)
        self.x[regressors[:, None], :, rows] = encoded.reshape(shape).swapaxes(1, 2)
