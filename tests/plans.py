"""A run's plan, with nothing compiled."""

from bayesimp.plan.planner import Planner
from bayesimp.spec.preset import Preset
from tests.tables import prepared


def plan_of(frame, **options):
    return Planner(prepared(frame, **options), Preset()).plan()
