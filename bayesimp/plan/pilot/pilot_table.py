"""A sample of the table's rows, imputed once and roughly, on which the pilot fits are made."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayesimp.numerics.conditional_normal import conditional
from bayesimp.numerics.subsamples import at_most, fixed_generator, some
from bayesimp.plan.design.layout import Layout, Role
from bayesimp.plan.design.sources import Sources
from bayesimp.plan.pilot.marginal_likelihood import MOST_GROUP_SIZE
from bayesimp.structure.censoring import limits_of
from bayesimp.structure.within_units import interpolated, whole_units

_FEWEST_ROWS, _MOST_ROWS = 1500, 5000
_CELLS = 100_000  # rows times incomplete columns, which is what the fits cost
_ENOUGH_OBSERVED = 500
_MOST_ROUNDS, _PATIENCE = 60, 4
_MOST_LEVELS = 20


class PilotTable:
    """`x` has every regressor of the `layout`, which is all that the fits may choose among."""

    def __init__(self, sources: Sources, layout: Layout, holes: Mapping[int, np.ndarray]) -> None:
        self.sources, self.layout, self._generator = sources, layout, fixed_generator()
        stored = sources.columns[: len(sources.positions)]
        size = int(np.clip(_CELLS // len(holes), _FEWEST_ROWS, _MOST_ROWS))
        panel = sources.variables.panel
        rows = some(len(stored[0].values), size) if panel is None else whole_units(panel, size)
        for column in (stored[source] for source in holes):
            if len(rows) - column.missing[rows].sum() < _ENOUGH_OBSERVED:
                seen = np.flatnonzero(~column.missing)
                if panel is not None:
                    seen = seen[whole_units(panel.subset(seen), _ENOUGH_OBSERVED)]
                rows = np.union1d(rows, seen if panel else at_most(seen, _ENOUGH_OBSERVED))
        self.panel, self._depths = panel and panel.subset(rows), dict[int, int]()
        self.observed = np.array([column.values[rows] for column in stored])
        # A censored cell keeps its stand-in.
        self.holes = {
            s: np.flatnonzero(np.isin(rows, places) & np.isnan(self.observed[s]))
            for s, places in holes.items()
        }
        censored = (
            p for p in sources.variables.constraints.intervals if p in sources.variables.positions
        )
        self.limits = {
            sources.positions.index(p): limits_of(sources.variables, p)[:, rows] for p in censored
        }
        self.censored = {source: np.isin(rows, holes.get(source, [])) for source in self.limits}
        self.values = self.observed.copy()
        self._start()
        for source in self.holes if self.panel else ():
            self._fill_within_units(source)
        self.x = np.asfortranarray(layout.encode(sources.completed(self.values))[0])

    def depth(self, source: int) -> int:
        """As `PanelIndex.depth` gives it, in the whole table."""
        if (panel := self.sources.variables.panel) is not None and source not in self._depths:
            self._depths[source] = panel.depth(self.sources.columns[source])
        return self._depths.get(source, 0)

    def _fill_within_units(self, source: int) -> None:
        """Values drawn without regard to a unit would swamp its changes over time."""
        assert self.panel is not None
        if self.panel.timed or self.depth(source):
            shape = self.sources.variables.selection.shapes[self.sources.positions[source]]
            steps = (
                self.sources.columns[source].categorical
                or shape.few_points
                or shape.spike is not None
            )
            holes, found = (
                self.holes[source],
                interpolated(self.panel, self.observed[source], not steps),
            )
            self.values[source, holes] = np.where(
                np.isnan(found[holes]), self.values[source, holes], found[holes]
            )

    @cached_property
    def spread(self) -> np.ndarray:
        return self.x.std(axis=0) + 1e-12

    @cached_property
    def splines(self) -> dict[int, list[list[int]]]:
        """By source, the regressors of each term that can give a predictor a curve."""
        terms: dict[int, dict[str, list[int]]] = {}
        for index in np.flatnonzero(self.layout.role == Role.SPLINE).tolist():
            regressor = self.layout.regressors[index]
            terms.setdefault(regressor.source, {}).setdefault(regressor.term, []).append(index)
        return {source: list(named.values()) for source, named in terms.items()}

    @cached_property
    def factors(self) -> dict[int, list[int]]:
        """By source, the regressors through which a predictor enters products."""
        factors: dict[int, list[int]] = {}
        for index, regressor in enumerate(self.layout.regressors):
            two_valued = regressor.role is Role.LINEAR and regressor.two_valued
            if regressor.role in (Role.FACTOR, Role.LEVEL) or two_valued:
                factors.setdefault(regressor.source, []).append(index)
        return {
            s: regressors for s, regressors in factors.items() if len(regressors) <= MOST_GROUP_SIZE
        }

    def fill(self, source: int, values: np.ndarray) -> None:
        """Replace one column's imputations."""
        self.values[source, self.holes[source]] = values
        regressors = np.r_[0, np.flatnonzero(self.layout.depends_on(source))]
        changed = Layout(tuple(self.layout.regressors[regressor] for regressor in regressors))
        self.x[:, regressors] = changed.encode(self.sources.completed(self.values))[0]

    def _start(self) -> None:
        """Data augmentation under a joint normal model, which is quick.

        Means in the holes would pass for heavy tails, and random values would hide the curves.
        """
        donors = {s: np.flatnonzero(~np.isnan(self.observed[s])) for s in self.holes}
        for source, holes in self.holes.items():
            drawn = self._generator.choice(donors[source], len(holes))
            self.values[source, holes] = self.observed[source, drawn]
        if len(self.holes) == 1:  # it predicts nothing
            return
        owner, z = self._joint_design()
        owned = {source: np.flatnonzero(owner == source) for source in self.holes}
        for source, rows in donors.items():  # one for each distinct value
            donors[source] = rows[np.unique(self.observed[source, rows], return_index=True)[1]]
        history: list[np.ndarray] = []
        while len(history) < _MOST_ROUNDS:
            precision = _precision(z)
            history.append(np.diag(precision))
            # A tight relation's errors shrink slowly, and until they stop they look like curves.
            if len(history) > _PATIENCE and (history[-1] < 1.1 * history[-1 - _PATIENCE]).all():
                break
            for source, own in owned.items():
                if len(own) and len(holes := self.holes[source]):
                    z[np.ix_(holes, own)] = 0.0
                    mean, root = conditional(z[holes], precision, own[None], 0 * holes)
                    options = z[np.ix_(donors[source], own)]
                    values = self.observed[source, donors[source]]
                    if len(own) == 1 and len(values) > 2:
                        drawn = self._generator.normal(mean, root[0])
                        self.values[source, holes] = self.restored(
                            source, drawn[:, 0], options[:, 0], values
                        )
                    else:
                        chosen = self._category(mean, options)
                        drawn, self.values[source, holes] = options[chosen], values[chosen]
                    z[np.ix_(holes, own)] = drawn

    def _joint_design(self) -> tuple[np.ndarray, np.ndarray]:
        """Each stored column once, centred and without its long tail; and their sources."""
        layout = self.layout
        transformed = np.isin(layout.source, layout.source[layout.role == Role.TRANSFORMED])
        used = layout.has_role(Role.LEVEL, Role.TRANSFORMED) | (
            (layout.role == Role.LINEAR) & ~transformed
        )
        levels = np.bincount(layout.source[used], minlength=layout.source.max() + 1)
        used &= levels[layout.source] < _MOST_LEVELS
        joint = Layout(
            tuple(layout.regressors[regressor] for regressor in np.r_[0, np.flatnonzero(used)])
        )
        z = joint.encode(self.values.T)[0][:, 1:]
        return joint.source[1:], z - z.mean(axis=0)

    def restored(
        self, source: int, drawn: np.ndarray, scale: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Values for draws on a rising scale, on which the distinct `values` lie at `scale`."""
        shape = self.sources.variables.selection.shapes[self.sources.positions[source]]
        if shape.few_points or shape.coarse or shape.spike is not None or scale[-1] <= scale[0]:
            return values[np.searchsorted((scale[1:] + scale[:-1]) / 2, drawn)]
        # Stopping at the observed range would leave outliers in a tight relation.
        beyond = (drawn - np.clip(drawn, scale[0], scale[-1])) / (scale[-1] - scale[0])
        found = np.interp(drawn, scale, values) + np.clip(beyond, -0.3, 0.3) * np.ptp(values)
        return np.maximum(found, values[0] / 2) if shape.non_negative else found

    def _category(self, mean: np.ndarray, options: np.ndarray) -> np.ndarray:
        """Each row of `mean` is a mixture of the `options`, whose weights serve as chances."""
        ones = np.ones((len(mean), 1))
        weights = np.c_[ones, mean] @ np.linalg.pinv(np.c_[np.ones(len(options)), options])
        passed = np.maximum(weights, 1e-9).cumsum(axis=1)
        return (passed < self._generator.random(ones.shape) * passed[:, -1:]).sum(axis=1)


def _precision(z: np.ndarray) -> np.ndarray:
    # A few rows make any columns look alike, which the ridge discounts.
    gram, ridge = z.T @ z / len(z), 1e-6 + min(1.0, z.shape[1] / len(z)) ** 3
    return np.linalg.inv(gram + ridge * np.diag(np.diag(gram) + 1e-6))
