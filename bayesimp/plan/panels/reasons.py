"""What the plan says of a column's panel model."""

from collections.abc import Sequence

from bayesimp.effects.variances import Part
from bayesimp.errors import listing
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.panels.findings import Findings
from bayesimp.plan.panels.panel_terms import is_chain
from bayesimp.structure.direction import listed_sign
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Column


def described(
    choice: Choice, hurdle: bool, found: Findings, variables: Variables, columns: Sequence[Column]
) -> list[str]:
    """Of a column's regression, or of its `hurdle`."""
    normal = choice.continuous and not hurdle
    panel, labels = variables.panel, variables.table.labels
    assert panel is not None
    levels = [labels[position] for position in (panel.unit_position, *panel.outer_positions)]

    def named(sources: Sequence[int]) -> str:
        return listing(columns[source].label for source in sources)

    def seasons(places: Sequence[int]) -> str:
        return " and the ".join(panel.clock.seasons[place][0] for place in places)

    said = {
        f"one value for each {levels[found.depth - 1]!r}": found.depth,
        f"a level for each {' and each '.join(map(repr, levels[found.depth :]))}": levels[
            found.depth :
        ],
        "serial correlation": normal and found.persistent,
        "a random walk": normal and found.has(Part.WALK),
        "each unit's own trend": normal and found.has(Part.SLOPE),
        "its own previous value": is_chain(choice, hurdle, found, panel),
        "shocks common to a wave": found.waves,
        f"slopes on {named(found.by_wave)} that differ by wave": found.by_wave,
        f"seasons within the {seasons(found.seasons)}": found.seasons,
        f"each unit's own seasons within the {seasons(found.own_seasons)}": found.own_seasons,
        "a spread for each unit": found.unit_spreads,
        "a spread that differs by wave": found.wave_spreads,
        "rare shocks to single units": normal and found.has(Part.SHOCK),
        "units that never move": found.stayers,
        f"the neighbouring values of {named(found.neighbours)}": found.neighbours
        and not panel.shifts,
        "the lags and leads that were asked for": panel.shifts and not found.depth,
    }
    return [words for words, holds in said.items() if holds]


def direction_words(column: Column, direction: int) -> list[str]:
    direction *= listed_sign(column)
    return [f"it never {'falls' if direction > 0 else 'rises'} within a unit"] if direction else []
