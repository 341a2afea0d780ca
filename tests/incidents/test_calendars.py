import exchange_calendars
import pandas as pd
import pytest
from studies.paging import rehearsed

from monitor import InputError, Monitor, SettingsError
from monitor.incidents.calendars import calendar_named, calendar_warnings
from tests.support.markets import prices_of
from tests.support.streams import stream


def traded(name, start, end, keys=4):
    """Prices at the end of each five minutes in which the exchange is open."""
    minutes = exchange_calendars.get_calendar(name, start=start, end=end).minutes + pd.Timedelta("1min")
    times = minutes[minutes.minute % 5 == 0]
    return {f"k{key}": prices_of(1e-3 * stream("student", len(times), key), times) for key in range(keys)}


def silences(prices, **settings):
    return [each for each in rehearsed(prices, **settings).episodes if each.kind == "silent_feed"]


@pytest.mark.parametrize("name", ["XNYS", "XHKG", "XASX"])
@pytest.mark.parametrize("silent_after", ["auto", "20min"])
def test_no_night_lunch_holiday_or_half_day_is_a_silence(name, silent_after):
    prices = traded(name, "2019-11-20", "2020-01-10")
    assert silences(prices) != []
    assert silences(prices, calendar=name, service={"silent_after": silent_after}) == []


def test_without_one_a_holiday_is_one_episode_which_suggests_it():
    (holiday,) = silences(traded("XNYS", "2024-05-01", "2024-06-01"))[-1:]
    assert (pd.Timestamp(holiday.opened).day, holiday.severity, len(holiday.keys)) == (27, "warning", 4)
    assert 'calendar = "XNYS"' in holiday.summary


@pytest.mark.parametrize(("cut", "noticed"), [("05-07 16:00", "05-07 16:15"), ("05-24 20:00", "05-28 13:45")])
def test_with_one_a_feed_that_dies_or_does_not_open_is_critical(cut, noticed):
    cut = pd.Timestamp(f"2024-{cut}", tz="UTC")
    prices = traded("XNYS", "2024-05-06", "2024-06-07")
    prices = {key: own[(own.index <= cut) | (own.index > "2024-06-03")] for key, own in prices.items()}
    (dead,) = silences(prices, calendar="XNYS")
    assert (pd.Timestamp(dead.opened), dead.severity) == (pd.Timestamp(f"2024-{noticed}"), "critical")
    assert "calendar" not in dead.summary


def test_each_key_may_have_its_own():
    prices = {
        "ny": traded("XNYS", "2024-05-01", "2024-06-01")["k0"],
        "uk": traded("XLON", "2024-05-01", "2024-06-01")["k0"],
    }
    assert silences(prices, calendar="XNYS") != []
    assert silences(prices, calendar="XNYS", keys={"uk": {"calendar": "XLON"}}) == []


def test_daily_prices_wait_for_trading_days():
    days = exchange_calendars.get_calendar("XNYS", start="2023-01-01", end="2023-12-31").sessions
    prices = prices_of(1e-2 * stream("student", len(days)), days)
    assert silences({"a": prices}, calendar="XNYS") == []
    assert len(silences({"a": prices.drop(days[100:120])}, calendar="XNYS")) == 1


def test_an_unknown_name_is_refused():
    with pytest.raises(SettingsError, match=r"calendar: 'xnys' is no calendar .* Did you mean 'XNYS'"):
        Monitor(calendar="xnys")


def test_a_date_beyond_the_calendar_is_named():
    prices = traded("XHKG", "2024-05-06", "2024-05-10", keys=1)["k0"].shift(28 * 365, "D")
    with pytest.raises(InputError, match=r"a: the calendar XHKG ends on 20\d\d-12-31"):
        rehearsed({"a": prices}, calendar="XHKG")
    assert "ends on" in calendar_warnings(["XHKG"], prices.index[0].timestamp())[0]
    assert calendar_warnings(["XHKG"], pd.Timestamp("2024").timestamp()) == []


def test_its_hours_are_the_packages_minutes():
    minutes = exchange_calendars.get_calendar("XHKG", start="2019-12-01", end="2020-02-01").minutes
    hours = calendar_named("XHKG").open_hours(minutes[0].timestamp(), minutes[-1].timestamp() + 60, whole_days=False)
    assert sum(closes - opens for opens, closes in hours) == 60 * len(minutes)
