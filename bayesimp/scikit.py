"""The scikit-learn transformer."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "bayesimp.Imputer needs scikit-learn 1.6 or later: pip install 'bayesimp[sklearn]'"
    ) from error

from bayesimp.api import impute
from bayesimp.errors import InputError
from bayesimp.methods.base import Method
from bayesimp.spec.model import Model
from bayesimp.table.column import Column
from bayesimp.table.table import as_table


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """A scikit-learn transformer: `impute` in `fit`, and `Imputations.transform` in `transform`.

    It needs scikit-learn 1.6 or later, and returns one table. For standard errors, use `impute`.

    Args:
        m: As for `impute`, as are `sweeps`, `method`, `robust`, `models`, `ignore`, `derived`, `by`
            and `screen`.
        average: True gives each cell the mean of its m draws, or their commonest category. That
            suits prediction, but shrinks variances, and a row need not keep to `where` or
            `derived`. False gives the first draw.
        random_state: The seed.

    Attributes:
        imputations_: The run on the training rows.
    """

    def __init__(
        self,
        *,
        m: int = 20,
        average: bool = True,
        sweeps: int | str = "auto",
        method: str | Method = "srmi",
        robust: bool = False,
        models: Mapping[Hashable, Any] | Model | None = None,
        ignore: Iterable[Hashable] = (),
        derived: Mapping[Hashable, str] | None = None,
        by: Hashable | Iterable[Hashable] | None = None,
        screen: bool | float = False,
        random_state: Any = None,
    ) -> None:
        self.m = m
        self.average = average
        self.sweeps = sweeps
        self.method = method
        self.robust = robust
        self.models = models
        self.ignore = ignore
        self.derived = derived
        self.by = by
        self.screen = screen
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _checked(self, X: Any, reset: bool) -> Any:
        """A frame keeps its column types, and anything else becomes an array of floats."""
        if nw.dependencies.is_into_dataframe(X):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        floats = [np.float64, np.float32]
        return validate_data(self, X, reset=reset, dtype=floats, ensure_all_finite="allow-nan")

    def fit(self, X: Any, y: Any = None) -> Self:
        """Impute the training rows, and keep the models.

        Args:
            X: A frame. Anything else is read as an array of floats.
            y: Not used: a test row's is unknown.

        Returns:
            This imputer.
        """
        options = self.get_params(deep=False)
        average, seed = options.pop("average"), options.pop("random_state")
        if average not in (True, False):
            raise InputError(f"average must be True or False, not {average!r}.")
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        self.imputations_ = impute(self._checked(X, True), seed=seed, progress=False, **options)
        return self

    def transform(self, X: Any) -> Any:
        """Fill the holes of new rows.

        Args:
            X: A table with the training columns.

        Returns:
            A frame for a frame, with its categories, and otherwise an array.
        """
        check_is_fitted(self)
        X = self._checked(X, False)
        labels = self.imputations_._run.table.frame.columns[: self.n_features_in_]
        # scikit-learn has checked any names, and otherwise matches columns by place.
        relabelled = (given := as_table(X)).labels != list(labels)
        drawn = self.imputations_.transform(
            given.frame.set_axis(labels, axis=1) if relabelled else X
        )
        cells = {
            position: _typical(drawn._run.table.column(position), values)
            if self.average
            else values[0]
            for position, values in drawn._run.cells.items()
        }
        completed = drawn._run.table.completed(cells)
        return completed.to_numpy() if relabelled else completed

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the output's columns.

        Args:
            input_features: The input's, if it had none.

        Returns:
            Those, and then the names of any derived columns that the input lacks.
        """
        names = super().get_feature_names_out(input_features)
        added = self.imputations_._run.table.labels[self.n_features_in_ :]
        return np.array([*names, *map(str, added)], dtype=object)


def _typical(column: Column, draws: np.ndarray) -> np.ndarray:
    """Of (m, cells) draws. A cell stays missing if it does so in most of them."""
    frame = pd.DataFrame(draws)
    if column.categorical:
        votes = [(draws == code).sum(axis=0) for code in range(len(column.levels))]
        typical = np.argmax(votes, axis=0).astype(float)
    else:
        # Counted from the least draw, so that equal draws give exactly their value.
        typical = (frame.min() + (frame - frame.min()).mean()).to_numpy()
    return np.where(np.isnan(draws).mean(axis=0) > 0.5, np.nan, typical)
