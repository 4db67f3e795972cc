"""The chains of the joint normal model."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayesimp.compilation.compiling import compiled
from bayesimp.estimators.conditioning import Sample
from bayesimp.estimators.joint_normal import Normal, augmentation_step, em_steps
from bayesimp.methods.joint_table import JointTable

Pause = Callable[[float], bool]  # True asks the task to stop
_CELLS_A_CALL = 2**22  # a large table comes back after every step, to allow Ctrl-C


def _em() -> Callable[..., tuple]:
    return em_steps


def _augmentation() -> Callable[..., tuple]:
    return augmentation_step


class JointModel:
    """What the chains share. Call it with float64 enabled."""

    def __init__(self, table: JointTable) -> None:
        self.table, capacity = table, len(table.prior.free)
        self.independent = Normal(np.zeros(capacity), np.eye(capacity))
        whole = Sample.of(table.rows, np.ones(table.size))
        self._rows, self._whole, self._prior = jax.device_put((table.rows, whole, table.prior))
        self._augment: Any = None  # looking it up takes longer than a small table's step

    def estimate(
        self, weight: np.ndarray, most: int, tolerance: float, pause: Pause
    ) -> tuple[Normal, int, bool]:
        """EM's estimate from weighted rows, the steps that it took, and whether it settled."""
        given = self._rows, jax.device_put(Sample.of(self.table.rows, weight)), self._prior
        normal, steps, settled = self.independent, 0, False
        stride = max(1, _CELLS_A_CALL // self.table.rows.values.size)
        while steps < most and not settled and not pause(0.0):
            arguments = *given, normal, np.int32(min(stride, most - steps)), np.float64(tolerance)
            done, normal, change = jax.device_get(compiled(_em, (), *arguments)(*arguments))
            steps, settled = steps + int(done), bool(change <= tolerance)
        return normal, steps, settled

    def augment(self, normal: Normal, generator: np.random.Generator) -> tuple[Any, Normal, Any]:
        seed = generator.integers(2**32, size=2, dtype=np.uint32)
        given = self._rows, self._whole, self._prior, normal, seed
        self._augment = self._augment or compiled(_augmentation, (), *given)
        return self._augment(*given)


class JointChain:
    """It starts from the estimate for a bootstrap sample. Its methods are tasks for `Workers`."""

    def __init__(self, model: JointModel, seed: int, index: int) -> None:
        self._model, self.normal = model, model.independent
        self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        self.summaries: list[np.ndarray] = []  # one for each sweep

    def start(self, most: int, tolerance: float, pause: Pause) -> tuple[int, bool]:
        with jax.enable_x64(True):
            self.normal, steps, settled = self._model.estimate(
                self._resampled(), most, tolerance, pause
            )
        return steps, settled

    def _resampled(self) -> np.ndarray:
        """How often each row is taken. A column has to keep two values to have a variance."""
        table = self._model.table
        for _ in range(100):
            rows = self._generator.integers(table.size, size=table.size)
            weight = np.bincount(rows, minlength=table.size)
            if table.varies_in(weight > 0):
                return weight
        return self._generator.dirichlet(np.ones(table.size)) * table.size

    def advance(self, sweeps: int, pause: Pause) -> None:
        with jax.enable_x64(True):
            while len(self.summaries) < sweeps and not pause(0.0):
                _, self.normal, summary = self._model.augment(self.normal, self._generator)
                self.summaries.append(np.asarray(summary))

    def completed(self, pause: Pause) -> tuple[np.ndarray, Normal, dict[int, np.ndarray]]:
        """The coordinates, the parameters that they were drawn from, and by position the cells."""
        with jax.enable_x64(True):
            completed = np.array(self._model.augment(self.normal, self._generator)[0])
        normal = jax.device_get(self.normal)
        return completed, normal, self._model.table.cells(completed, normal, self._generator)

    def cells(self, pause: Pause) -> dict[int, np.ndarray]:
        return self.completed(pause)[2]
