"""Summaries that read well on a phone: what was lost, against which limit, and how rare that is."""

import re
from collections.abc import Mapping
from typing import Any

from monitor.clock import SECOND, describe_time, iso_nanoseconds
from monitor.words.glossary import measure_term
from monitor.words.rarity import once_in, pace_of, rarity
from monitor.words.wording import Unit, amount, count, losers, percent

HEADLINES = {
    "breach": "limit breached",
    "risk_surge": "risk has surged",
    "silent_feed": "feed silent",
    "frozen_price": "price frozen",
    "no_limit": "no limit",
    "rejected_ticks": "many ticks rejected",
    "tail_jump": "tail index jumped",
    "frequent_breaches": "too many breaches",
    "split_key": "key on several partitions",
    "test": "trial notification",
}
# What each kind means, and what to do about it.
MEANINGS = {
    "breach": "A loss went beyond its limit. Check that the move is real, and what is exposed to it.",
    "risk_surge": "Its moves are many times their usual size. Limits widen with them, so review the exposure now.",
    "silent_feed": "Ticks have stopped at an hour when they usually come. Check the source, or silence a holiday.",
    "frozen_price": "Ticks come, but the price stands still. Check whether its source is stuck.",
    "no_limit": "It has no limit, so a loss may go unreported. Change the setting that the summary names.",
    "rejected_ticks": "Many of its ticks cannot be used. Mend the sender; the summary gives the cause.",
    "tail_jump": "The shape of its largest losses changed suddenly. Look for bad values among the latest.",
    "frequent_breaches": "Its limit breaks far more often than promised. Treat the figures as too low for now.",
    "split_key": "Its ticks come on several Kafka partitions, and no window sees all. Send each key to one.",
}
_LONGEST_WRITTEN_LEVEL, _MOST_BOOKS = 8, 3


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x20\x7f-\x9f\u2028\u2029]+", " ", text)


def span(seconds: float) -> str:
    unit, size = next(
        pair for pair in (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 0)) if seconds >= 2 * pair[1]
    )
    return count(round(seconds / (size or 1)), unit)


def limit_name(alert: Mapping[str, Any]) -> str:
    """Such as `99.9% VaR`."""
    level, pace = alert["level"], pace_of(alert)
    if level is None:
        return "fixed"
    if len(repr(level)) > _LONGEST_WRITTEN_LEVEL and pace > 0:  # the level that a once_in rule came to
        return f'"{once_in(1 / (1 - level), pace)}"'
    name = measure_term(alert["measure"]).name
    is_proper = not name[1:].islower() or name.startswith(("Gini", "Wang", "Denneberg"))
    return f"{percent(level)} {'VaR' if alert['measure'] == 'var' else name if is_proper else name.lower()}"


def _what_was_lost(unit: Unit) -> str:
    if unit.kind == "loss":
        return "Loss" if unit.tail == "upper" else "Lower-tail loss"
    return "Loss" if unit.tail == "lower" else "Short position's loss"


def _when(alert: Mapping[str, Any]) -> str:
    if not alert["time"]:
        return f"Tick {alert['tick']:,}"
    moment = describe_time(iso_nanoseconds(alert["time"]) // SECOND * SECOND)
    return f"At {moment} UTC" if " " in moment else f"On {moment}"


def _costs(books: Mapping[str, float]) -> list[str]:
    largest = sorted(books.items(), key=lambda each: -each[1])[:_MOST_BOOKS]
    return [f"{one_line(book)} {'loses' if cost > 0 else 'gains'} {amount(abs(cost))} on it" for book, cost in largest]


def describe_alert(alert: Mapping[str, Any]) -> str:
    unit = Unit(alert["kind"], alert["tail"])
    if (estimate := alert.get("estimate")) is not None:
        risen, limit = (unit.estimate(each, alert["measure"]) for each in (estimate, alert["limit"]))
        return f"The {limit_name(alert)} has risen to {risen}, above the limit of {limit}. {_when(alert)}."
    prices = unit.prices(alert["loss"], alert.get("value"))
    loss = f"{_what_was_lost(unit)} of {unit.loss(alert['loss'])}{f' (from {prices})' * bool(prices)}"
    sentences = [f"{loss} against the {limit_name(alert)} limit of {unit.loss(alert['limit'])}"]
    if alert["level"] is not None or alert["return_period"]:
        seldom = rarity(alert)
        sentences.append(f"That is {'expected ' * ('once' in seldom)}{seldom}")
    if alert.get("legs"):
        sentences.append(f"Lost most: {one_line(losers(alert['legs']))}")
    sentences += [f"The book {cost}" for cost in _costs(alert.get("books") or {})]
    return ". ".join([*sentences, _when(alert)]) + "."
