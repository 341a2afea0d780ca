"""A user's program: it runs monitors, stores them and what they gave, and reads those back. Results are plain data."""

import dataclasses
import pickle

import pandas as pd

import monitor

STORE = {"snapshot": lambda made: made.snapshot(), "pickle": pickle.dumps}


def make(settings):
    if "positions" in settings:
        return monitor.Book(**settings)
    if "keys" in settings:
        return monitor.MonitorGroup(**settings)
    return monitor.Monitor(**settings)


def reopen(way, settings, data):
    return pickle.loads(data) if way == "pickle" else type(make(settings)).restore(data)


def feed(made, streams):
    """Each key's rows and alerts."""
    is_group = isinstance(made, monitor.MonitorGroup)
    return {
        key: plain(made.replay(key, values) if is_group else made.replay(values)) for key, values in streams.items()
    }


def plain(thing):
    """All that a program can read from an object."""
    match thing:
        case list():
            return [plain(each) for each in thing]
        case monitor.Monitor():
            return {"key": thing.key, "settings": thing.settings}
        case monitor.MonitorGroup():
            return {"keys": list(thing)}
        case monitor.Replay():
            return {"estimates": thing.estimates, "alerts": [alert.to_dict() for alert in thing.alerts]}
        case monitor.Reading():
            labels = {name: getattr(thing, name) for name in ("key", "tail", "tick", "status")}
            return {"row": dict(thing), "alerts": plain(thing.alerts), **labels}
        case monitor.Alert():
            return thing.to_dict() | {"timestamp": thing.time}
        case monitor.Estimate():
            return dataclasses.asdict(thing)
        case monitor.Backtest():
            outcomes = {name: [each.statistic, each.p_value] for name, each in thing.tests.items()}
            return thing.to_dict() | {"outcomes": outcomes}
        case monitor.MonitorError():
            return {"text": str(thing), "is_input_error": isinstance(thing, monitor.InputError)}
        case monitor.Book():  # last, since the first release has no such name
            held = {"positions": thing.positions, "contributions": thing.contributions().to_dict()}
            return {"key": thing.key, "settings": thing.settings, **held}
    raise TypeError(thing)


def run_afresh(cases):
    return {name: feed(make(settings), streams) for name, (settings, streams) in cases.items()}


def store_midway(cases):
    """Each case's monitor in every stored form, and how it went on without a break."""
    found = {}
    for name, (settings, before, after) in cases.items():
        made = make(settings)
        feed(made, before)
        found[name] = {way: store(made) for way, store in STORE.items()} | {"plain": plain(made)}
        found[name]["went_on"] = feed(made, after)
    return found


def run_book_with_a_trade(settings, before, positions, after):
    book = make(settings)
    earlier = book.update_many(before)
    book.set_positions(positions)
    return pd.concat([earlier, book.update_many(after)])


def pickle_book_results(prices, positions):
    """Each kind of result that a book gives, as a pickle, and what could be read from it."""
    book = monitor.Book(positions)
    replay = book.replay(prices)
    results = {"replay": replay, "alert": replay.alerts[-1], "reading": book.what_if(dict.fromkeys(positions, 1))}
    return _pickled(results)


def _pickled(results):
    return {name: {"pickle": pickle.dumps(result), "plain": plain(result)} for name, result in results.items()}


def _refusal(work):
    try:
        work()
    except monitor.MonitorError as error:
        return error
    raise AssertionError("it was not refused")


def rivalry(backtests):
    first, second = backtests
    return {name: list(outcome) for name, outcome in first.against(second).items()}


def pickle_results(prices):
    """Each kind of result as a pickle, and what could be read from it."""
    losses = -prices.pct_change().dropna()
    later = prices.index[-1] + pd.Timedelta("1D")
    one = monitor.Monitor(key="a", kind="price", interval="default", rules=[{"measure": "cvar", "level": 0.99}])
    group = monitor.MonitorGroup(kind="price", tail="both", filter="ewma")
    results = {"replay": one.replay(prices), "group_replay": group.replay("b", prices)}
    results["reading"] = one.update(prices.iloc[-1] / 2, later)
    results["group_readings"] = group.update("b", prices.iloc[-1] * 2, later)
    results["early_reading"] = monitor.Monitor().update(1.0)
    (results["alert"],) = results["reading"].alerts
    results["estimate"] = monitor.estimate(losses, "cvar", 0.999)
    results["backtests"] = [monitor.backtest(losses, filter=name)[0] for name in ("none", "ewma")]
    results["errors"] = [
        _refusal(lambda: monitor.Monitor(window=1)),
        _refusal(lambda: monitor.Monitor().update_many([1.0, float("inf")])),
        _refusal(lambda: monitor.Monitor.restore(b"")),
    ]
    found = _pickled(results)
    found["backtests"]["rivalry"] = rivalry(results["backtests"])
    return found
