"""A run's plan, with nothing compiled."""

from bayesimp.plan.groups import split_into_parts
from bayesimp.plan.plan import Planner
from bayesimp.plan.preset import Preset
from bayesimp.plan.specification import read_specification
from bayesimp.plan.variables import prepare
from bayesimp.table.table import as_table


def plan_of(frame, **options):
    table = as_table(frame)
    variables = prepare(table, read_specification(table, **options), False)
    return split_into_parts(Planner(variables, Preset()))[0][0].plan
