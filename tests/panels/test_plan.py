"""What the pilot fits find in a panel, and what they leave out. Nothing here is compiled."""

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.structure.panel_index import index_panel
from bayesimp.table.table import Table
from tests.panels.tables import PANEL, autoregression, holes, long
from tests.plans import plan_of
from tests.tables import prepared

UNITS, WAVES = 120, 10
WAVE = np.arange(WAVES)


def reason(table, panel=PANEL, **options):
    holed = holes(table, "y", 0.15, np.random.default_rng(1))
    return plan_of(holed, panel=panel, **options).steps[-1].choice.reason


def plain(rng, units=UNITS, waves=WAVES):
    return rng.normal(size=(units, 1)) + rng.normal(size=(units, waves))


def normal(rng):
    return rng.normal(size=(UNITS, WAVES))


SHOWN = {
    "serial correlation": lambda rng: long(y=autoregression(rng, UNITS, WAVES, 0.7)),
    "own trend": lambda rng: long(y=plain(rng) + rng.normal(size=(UNITS, 1)) * WAVE),
    "common to a wave": lambda rng: long(y=plain(rng) + rng.normal(size=WAVES)),
    "a spread for each unit": lambda rng: long(y=normal(rng) * rng.lognormal(size=(UNITS, 1))),
    "spread that differs by wave": lambda rng: long(y=normal(rng) * (1 + 2 * (WAVE == 4))),
    "rare shocks": lambda rng: long(y=plain(rng) + 9 * normal(rng) * (normal(rng) > 2)),
    "never move": lambda rng: long(
        y=plain(rng, waves=1) + normal(rng) * (plain(rng, waves=1) > -1)
    ),
    "neighbouring values of 'x'": lambda rng: long(
        x=(x := normal(rng)), y=np.roll(x, 1, 1) + plain(rng)
    ),
    "slopes on 'arm'": lambda rng: long(
        arm=(a := np.arange(UNITS)[:, None] % 2), y=plain(rng) + 2 * a * (WAVE > 0)
    ),
    "never falls": lambda rng: long(y=rng.poisson(0.3, (UNITS, WAVES)).cumsum(axis=1)),
    "never rises": lambda rng: long(y=1.0 * (rng.integers(15, size=(UNITS, 1)) > WAVE)),
    "own previous value": lambda rng: long(y=1.0 * (autoregression(rng, UNITS, WAVES, 0.9) > 0)),
    "on the log scale": lambda rng: long(
        y=np.exp(plain(rng, waves=1) + 0.1 * normal(rng).cumsum(axis=1))
    ),
}


@pytest.mark.parametrize("words", SHOWN)
def test_the_plan_names_each_part_that_the_table_shows(words):
    assert words in reason(SHOWN[words](np.random.default_rng(0)))


def test_a_plain_panel_seldom_gets_more_than_its_levels():
    reasons = [reason(long(y=plain(np.random.default_rng(seed)))) for seed in range(12)]
    counts = {words: sum(words in one for one in reasons) for words in SHOWN}
    # The test for common shocks is meant to be lenient, and passes one plain panel in four.
    assert counts.pop("common to a wave") <= 7 and max(counts.values()) <= 2, counts


def test_seasons_are_found_in_dates_and_not_in_a_smooth_series():
    rng, months = np.random.default_rng(0), pd.date_range("2000", periods=60, freq="MS")
    cycle, noise = np.sin(np.arange(60) * np.pi / 6), autoregression(rng, 25, 60, 0.5)

    def said(y, dates=months):
        return reason(long(y=y).assign(time=lambda table: dates[table.time]))

    assert "seasons within the year" in (common := said(noise + 2 * cycle))
    assert "own seasons" not in common
    assert "own seasons within the year" in said(noise + 2 * rng.normal(size=(25, 1)) * cycle)
    assert "seasons within the year" in said(noise + 2 * cycle, months.to_period("M"))
    assert "seasons" not in said(noise.cumsum(axis=1).cumsum(axis=1))


def test_a_column_that_falls_once_or_seldom_moves_is_not_held():
    rng = np.random.default_rng(0)
    law = 1.0 * (rng.integers(1, 14, (UNITS, 1)) <= WAVE)
    assert "never falls" in reason(long(y=law))
    assert "never falls" not in reason(long(y=law), models={"y": bi.Model(monotone=False)})
    law[0], few = 1.0 * (WAVE < 5), np.where(np.arange(UNITS)[:, None] < 8, law, law[:, :1])
    assert "never falls" not in reason(long(y=law)) + reason(long(y=few[1:]))
    stated = plan_of(
        holes(long(y=law), "y", 0.1, rng), panel=PANEL, models={"y": bi.Model(monotone="up")}
    )
    assert [event.event for event in stated.events] == ["not monotone"]


def test_rounding_alone_makes_no_stayers():
    y = (
        30 + 5 * plain(np.random.default_rng(0), waves=1) + 0.6 * normal(np.random.default_rng(1))
    ).round()
    assert "never move" not in reason(long(y=y[:, :4]))


def test_two_traits_of_a_few_units_are_no_recoding_of_each_other():
    rng = np.random.default_rng(0)
    area, age = rng.normal(size=(2, 15, 1))
    table = long(area=area, age=age, twice=2 * area, y=plain(rng, 15))
    found = prepared(table.assign(age=table.age.mask(table.unit < 3)), panel=PANEL).redundancy
    assert table.columns[sorted(found.positions)].tolist() == ["area", "twice"]


def test_an_inner_code_is_read_within_the_outer_ones():
    table = pd.DataFrame({"school": [1, 1, 1, 2, 2, 2], "room": [1, 1, 2, 1, 1, 2]})
    index = index_panel(Table(table), bi.Panel(["school", "room"]))
    assert [group.tolist() for group in index.levels] == [[0, 0, 1, 2, 2, 3], [0, 0, 0, 1, 1, 1]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"panel": bi.Panel(["unit", "half"])}, "outermost inwards"),
        ({"models": {"y": bi.Model(monotone="up")}}, "needs units and times"),
        ({"panel": PANEL, "models": {"y": bi.Model(monotone=True)}}, "'up', 'down' or False"),
        (
            {"panel": PANEL, "models": {"y": bi.Model(monotone="up", bounds=("time", None))}},
            "differ by row",
        ),
        (
            {"panel": bi.Panel(["half", "unit"]), "analysis": "y ~ time + (1 | unit)"},
            "one level of units",
        ),
    ],
)
def test_what_can_not_work_is_refused_with_its_remedy(options, words):
    rng = np.random.default_rng(0)
    table = holes(long(y=plain(rng, 20), half=np.arange(20)[:, None] // 10), "y", 0.2, rng)
    with pytest.raises(bi.InputError, match=words):
        plan_of(table, **options)
