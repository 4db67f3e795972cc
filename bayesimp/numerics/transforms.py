"""Rising transforms of a column, for NumPy or JAX as `xp`, and their names."""

from typing import Any, NamedTuple

import jax.numpy as jnp

POWER, LOGIT, YEO_JOHNSON = 0, 1, 2


def _log(xp: Any, values: Any) -> Any:
    values = xp.asarray(values)
    return xp.log(xp.maximum(values, xp.finfo(values.dtype).tiny))


class Transform(NamedTuple):
    """A rising transform. A field is None in a compiled program that has no use for it."""

    power: Any = 1.0  # 0 is the logarithm
    form: Any = POWER
    shift: Any = 0.0  # the logit and Yeo–Johnson forms take (value − shift) / unit
    unit: Any = 1.0

    @property
    def is_identity(self) -> bool:
        return bool(self.power == 1 and self.form == POWER)

    def forward(self, xp: Any, values: Any) -> Any:
        if self.power is None or (xp is not jnp and xp.ndim(self.power) == 0 and self.is_identity):
            return values
        power = self.power
        log = _log(xp, xp.where(power == 1, 1.0, values))
        raised = xp.sign(power) * xp.exp(xp.minimum(power * log, 700.0))
        result = xp.where(power == 1, values, xp.where(power == 0, log, raised))
        if self.form is None or (xp is not jnp and not xp.any(self.form)):
            return result
        z = (values - self.shift) / self.unit
        side = self._side(xp, z)
        yeo_johnson = xp.sign(z) * xp.expm1(side * xp.log1p(xp.abs(z))) / side
        special = xp.where(self.form == LOGIT, _log(xp, z) - _log(xp, 1 - z), yeo_johnson)
        return xp.where(self.form == POWER, result, special)

    def inverse(self, xp: Any, transformed: Any) -> Any:
        if self.power is None:
            return transformed
        power = self.power
        root = _log(xp, xp.sign(power) * transformed) / xp.where(power == 0, 1.0, power)
        raised = xp.exp(xp.minimum(xp.where(power == 0, transformed, root), 700.0))
        result = xp.where(power == 1, transformed, raised)
        if self.form is None or (xp is not jnp and not xp.any(self.form)):
            return result
        side = self._side(xp, transformed)
        yeo_johnson = xp.sign(transformed) * xp.expm1(xp.log1p(side * xp.abs(transformed)) / side)
        z = xp.where(self.form == LOGIT, (1 + xp.tanh(transformed / 2)) / 2, yeo_johnson)
        return xp.where(self.form == POWER, result, self.shift + self.unit * z)

    def _side(self, xp: Any, z: Any) -> Any:
        return xp.maximum(xp.where(z >= 0, self.power, 2 - self.power), 1e-6)


POWERS = {"identity": 1.0, "sqrt": 1 / 2, "cbrt": 1 / 3, "log": 0.0}


TRANSFORMS = (*POWERS, "logit", "box_cox", "yeo_johnson")


def transform_name(transform: Transform) -> str:
    if transform.form == LOGIT:
        return "logit"
    if transform.form == YEO_JOHNSON:
        return f"yeo_johnson({transform.power:.2g})"
    names = {power: name for name, power in POWERS.items()}
    return names.get(transform.power, f"box_cox({transform.power:.2g})")


def logarithm(least: float) -> Transform:
    """Of values from `least` up: log(1 + y) if that is 0."""
    return Transform(0.0, POWER if least > 0 else YEO_JOHNSON)
