"""How much evidence a relation needs, and how many exceptions it may have."""

import numpy as np

# Chance then gives one false relation in 16 million tries, which is more than a wide table offers.
BITS_OF_EVIDENCE = 24
_SPARE_ROWS = 5  # beyond the unknowns; a guess
_EVIDENCE_ROWS = 20_000  # more could only add to evidence that is already ample


def typing_errors_allowed(rows: int, columns: int) -> int:
    """Fewer between two columns, which may well be two measurements that mostly agree."""
    return 0 if rows < 20 else max(1, int(rows * (0.02 if columns > 2 else 0.002)))


def beyond_chance(values: np.ndarray, unknowns: int) -> bool:
    """Are these (columns, rows) too many and too varied to fit so many unknowns by luck?"""
    values = values[:, :_EVIDENCE_ROWS]
    rows, bits = values.shape[1], 0.0
    if rows < unknowns + _SPARE_ROWS:
        return False
    for column in values:
        counts = np.unique(column, return_counts=True)[1]
        if rows - counts.max() < 3:  # such a column could explain away any one discrepancy
            return False
        bits = max(bits, float(counts @ np.log2(rows / counts)) / rows)
    return (rows - unknowns) * bits >= BITS_OF_EVIDENCE


def bits_in(values: np.ndarray) -> float:
    """The entropy of all these values together, if each were drawn afresh."""
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ np.log2(len(values) / counts))
