"""The choice for a column whose model the user wrote, or took from scikit-learn."""

from dataclasses import replace

import jax
import numpy as np

from bayesimp.errors import InputError
from bayesimp.families.likelihood import Likelihood
from bayesimp.plan.choice.chosen import Choice
from bayesimp.spec.model import Model
from bayesimp.structure.shape import Shape
from bayesimp.table.column import Column


def likelihood_choice(column: Column, shape: Shape, likelihood: Likelihood) -> Choice:
    where = f"The likelihood {likelihood.name!r} of {column.label!r}"
    if column.categorical:
        raise InputError(f"{where} needs numbers. Code the categories as 0, 1, 2 and so on.")
    y = shape.values
    with jax.enable_x64():
        try:
            distribution = likelihood.distribution(np.zeros(len(y)), *np.zeros(likelihood.extra))
            support = distribution.support
            possible = np.asarray(support(y))
            if possible.all():
                possible = np.isfinite(distribution.log_prob(y))
        except (TypeError, AttributeError, ValueError) as error:
            raise InputError(
                f"{where} failed: {error}. It has to take eta and {likelihood.extra} more "
                "parameter(s), and return a NumPyro distribution with one value for each row."
            ) from error
    if not possible.all():
        raise InputError(
            f"{where} gives no density to the observed value {y[~possible][0]:g}. "
            "Choose a distribution whose support holds the column, or rescale the column."
        )
    whole = bool(support.is_discrete)
    copy = replace(likelihood)  # to be traced afresh, as its code may have changed since a run
    return Choice(likelihood.name, "your own likelihood", whole=whole, plain=True, likelihood=copy)


def outside_choice(column: Column, shape: Shape, model: Model) -> Choice:
    estimator, label = model.family, column.label
    unused = ("estimator", "posterior", "draw", "transform", "bounds", "delta")
    for option in filter(lambda name: getattr(model, name), unused):
        if (option, getattr(model, option)) not in (("draw", "pmm"), ("posterior", "bootstrap")):
            raise InputError(f"A scikit-learn model takes no {option}. Drop it for {label!r}.")
    from sklearn.base import is_classifier

    classifies = is_classifier(estimator)
    if classifies and not column.categorical and shape.distinct > max(20, shape.size / 2):
        raise InputError(f"{label!r} is continuous. Give it a regressor, not a classifier.")
    if column.categorical and not classifies:
        raise InputError(f"{label!r} holds categories. Give it a classifier, not a regressor.")
    if classifies and not hasattr(estimator, "predict_proba"):
        raise InputError(
            f"The classifier of {label!r} gives no probabilities to draw from. "
            "Wrap it in CalibratedClassifierCV, or choose one with predict_proba."
        )
    family, draw = ("softmax", "predictive") if classifies else ("gaussian", "pmm")
    name = type(estimator).__name__
    return Choice(family, "as requested", name, "bootstrap", draw, plain=True, outside=estimator)
