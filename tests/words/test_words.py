"""What people are told, against figures worked out by hand."""

import math

import pandas as pd
import pytest

from monitor import Monitor
from monitor.engine.definitions.columns import TICK_NOTES
from monitor.estimators import registry, status
from monitor.incidents.summaries import describe_alert
from monitor.words import glossary
from monitor.words.rarity import once_in
from monitor.words.wording import Unit
from tests.support.markets import round_the_clock

DAY = 86_400


@pytest.mark.parametrize(
    ("kind", "tail", "loss", "words"),
    [
        ("price", "lower", math.log(2), "50.00%"),
        ("price", "lower", 1.3, "72.75%"),
        ("price", "upper", math.log(2), "100.00%"),
        ("price", "lower", -math.log(1.25), "-25.00%"),
        ("price", "upper", 800.0, "unbounded"),
        ("price", "lower", 2e-5, "0.002%"),
        ("log-return", "lower", math.log(2), "50.00%"),
        ("return", "lower", 0.5, "50.00%"),
        ("pnl", "lower", 1234567.8, "1,234,568"),
        ("price", "lower", math.nan, "-"),
    ],
)
def test_a_loss_is_shown_as_the_move_itself(kind, tail, loss, words):
    assert Unit(kind, tail).loss(loss) == words


def test_what_is_no_move_is_not_shown_as_one():
    shown = [Unit("price", "lower").estimate(0.5, each) for each in ("cvar", "tgv", "tail_variance", "elsewhere")]
    assert shown == ["39.35%", "50.00% (log)", "0.5", "39.35%"]


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (32.25, 21.48, "32.25 to 21.48"),
        (65432.17, 65000.5, "65,432.17 to 65,000.5"),
        (1, 0.99999999, "1 to 0.99999999"),
    ],
)
def test_the_prices_are_those_that_were_sent(before, after, words):
    assert Unit("price", "lower").prices(math.log(before / after), after) == words
    assert Unit("price", "upper").prices(math.log(after / before), after) == words


def told_of(factor, **settings):
    prices = round_the_clock(1500, "D")
    prices *= 80 / prices.iloc[-1]
    monitor = Monitor(kind="price", **settings)
    monitor.update_many(prices)
    (alert,) = monitor.update(80 * factor, prices.index[-1] + pd.Timedelta("1D")).alerts
    return describe_alert(alert.to_dict())


def test_a_page_gives_the_move_the_prices_and_the_rarity_in_time():
    assert told_of(0.5).startswith("Loss of 50.00% (from 80 to 40) against the 99.9% VaR limit of ")
    assert told_of(0.5).endswith(". That is expected less than once in 100 years. On 2028-02-09.")
    assert told_of(1.5, tail="upper").startswith("Short position's loss of 50.00% (from 80 to 120) against")
    assert 'against the "once in 30 days" limit of' in told_of(0.5, rules=[{"once_in": "30d"}])
    assert "the 99% expected shortfall limit" in told_of(0.5, rules=[{"measure": "cvar", "level": 0.99}])


@pytest.mark.parametrize(
    ("ticks", "pace", "words"),
    [
        (1000, 1, "once in 17 minutes"),
        (100, 1.45 * DAY, "once in 5 months"),
        (1234, math.nan, "once in 1,200 ticks"),
        (100, 0.001, "once in 100 ticks"),
    ],
)
def test_rarity_is_in_time_where_the_pace_is_known(ticks, pace, words):
    assert once_in(ticks, pace) == words


def test_every_measure_and_status_has_a_plain_name():
    assert glossary.MEASURES.keys() == registry._BUILT_IN
    assert {*status.NAMES, *TICK_NOTES[1:]} <= glossary.STATUSES.keys()


@pytest.mark.parametrize(
    ("text", "openings"),
    [
        ("ok", []),
        ("first_value; warming_up", ["First value", "Warming up"]),
        ("ok; cvar_pot: uncorrected", ["cvar_pot: plain fit"]),
        ("xes: tail_too_heavy; tgv:p=2_0.999: tail_too_heavy", ["xes, tgv:p=2 at 99.9%: tail too heavy"]),
        ("stale: A, B and 3 more", ["A, B and 3 more: stale price"]),
    ],
)
def test_a_status_in_words(text, openings):
    assert [each.partition(". ")[0] for each in glossary.status_in_words(text)] == openings
