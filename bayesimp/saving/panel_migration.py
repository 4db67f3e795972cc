"""From format 3 to 4, in which a panel's columns got a model of their own.

The imputations, their traces and the regressions' predictors are kept. Each regression gets the
parts of today's model that it had: a level for each unit, and with lags or leads an autoregression.
The old sampler's intercepts are dropped, as today's draws them afresh from the completed tables.
"""

import math

# Starting values of θ, in the order that format 4 gives its 9 parts. NaN marks one that is absent.
_NOISE, _LEVEL, _AUTOREGRESSION, _AUTOREGRESSION_TIME, _SIZE = 0, 1, 4, 7, 9
_START = math.log(0.5)
_LINEAR_FAMILIES = ("gaussian", "student_t")


def to_the_panel_model(run: dict) -> dict:
    chains = run["chains"] or {"plans": [], "parts": []}
    own_plans = [part["own_plan"] for part in chains["parts"] if part["own_plan"] is not None]
    for plan in (*chains["plans"], *own_plans):
        for step in plan["steps"] if plan["panel"] else ():
            step["parts"] = _parts(step, bool(plan["panel"]["shifts"]))
    for plan in chains["plans"]:
        if plan["panel"]:
            _mark_own_neighbours(plan)
    for part in chains["parts"]:
        for state in part["learned"]:
            state["effects"] = None
    return run


def _is_linear(step: dict) -> bool:
    return step["fitter"]["family"]["name"] in _LINEAR_FAMILIES


def _parts(step: dict, serial: bool) -> dict:
    depth, present = int(step["once_a_unit"]), [_NOISE]
    linear, serial = _is_linear(step), serial and not depth
    chain = (
        not linear and step["draw"] == "predictive" and step["fitter"]["family"]["name"] != "own"
    )
    if not depth:
        present += [_LEVEL, *[_AUTOREGRESSION, _AUTOREGRESSION_TIME] * serial]
    theta = [_START if place in present else "nan" for place in range(_SIZE)]
    absent = dict.fromkeys(("unit_spreads", "wave_spreads"), False) | {
        "by_wave": [],
        "by_unit": [],
        "direction": 0,
        "stayers": [],
    }
    return {"depth": depth, "theta": theta * linear, "markov": serial and chain, **absent}


def _mark_own_neighbours(plan: dict) -> None:
    """A discrete column is now a chain on its previous value. Its other shifts are left at 0."""
    discrete = {step["source"] for step in plan["steps"] if not _is_linear(step)}
    regressors = plan["layout"]["slots"]
    for regressor in regressors:
        if regressor["role"] == "shift" and regressors[regressor["base"]]["source"] in discrete:
            regressor["role"] = "previous"
