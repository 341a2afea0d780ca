"""Summaries that read well on a phone: what was lost, against which limit, and how rare that is."""

import re
from collections.abc import Mapping
from typing import Any

from monitor.clock import SECOND, describe_time, iso_nanoseconds
from monitor.incidents.incident import Fall
from monitor.words.glossary import measure_term
from monitor.words.rarity import once_in, pace_of, rarity
from monitor.words.wording import Unit, amount, count, is_relative, losers, percent

HEADLINES = {
    "breach": "limit breached",
    "fall": "rare fall",
    "broad_fall": "broad fall",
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
    "fall": "Its losses have added up to a fall that is rare beside the calm before. Check what is exposed to it.",
    "broad_fall": "Most keys are falling together, though none need stand out. Review the exposure to the market.",
    "risk_surge": "Its moves are many times their usual size. Limits widen with them, so review the exposure now.",
    "silent_feed": "Ticks have stopped at an hour when they usually come. Check the source, or set a calendar.",
    "frozen_price": "Ticks come, but the price stands still. Check whether its source is stuck.",
    "no_limit": "It has no limit, so a loss may go unreported. Change the setting that the summary names.",
    "rejected_ticks": "Many of its ticks cannot be used. Mend the sender; the summary gives the cause.",
    "tail_jump": "The shape of its largest losses changed suddenly. Look for bad values among the latest.",
    "frequent_breaches": "Its limit breaks far more often than promised. Treat the figures as too low for now.",
    "split_key": "Its ticks come on several Kafka partitions, and no window sees all. Send each key to one.",
}
_LONGEST_WRITTEN_LEVEL = 8
_MOST_BOOKS = 3


def one_line(text: str) -> str:
    """Replace each run of spaces, line breaks and control characters with one space."""
    return re.sub(r"[\x00-\x20\x7f-\x9f\u2028\u2029]+", " ", text)


def span(seconds: float) -> str:
    """Write a length of time in the largest unit of which it has at least two."""
    for unit, size in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size:
            return count(round(seconds / size), unit)
    return count(round(seconds), "second") if seconds >= 1 else "under a second"


def limit_name(alert: Mapping[str, Any]) -> str:
    """Name the limit that an alert crossed, such as `99.9% VaR`."""
    level = alert["level"]
    pace = pace_of(alert)
    if level is None:
        return "fixed"
    if len(repr(level)) > _LONGEST_WRITTEN_LEVEL and pace > 0:  # the level that a once_in rule came to
        return f'"{once_in(1 / (1 - level), pace)}"'
    return f"{percent(level)} {_name_within_a_sentence(alert['measure'])}"


def _name_within_a_sentence(measure: str) -> str:
    if measure == "var":
        return "VaR"
    name = measure_term(measure).name
    keeps_its_capitals = not name[1:].islower() or name.startswith(("Gini", "Wang", "Denneberg"))
    return name if keeps_its_capitals else name.lower()


def _what_was_lost(unit: Unit) -> str:
    if unit.kind == "loss":
        return "Loss" if unit.tail == "upper" else "Lower-tail loss"
    return "Loss" if unit.tail == "lower" else "Short position's loss"


def _when(alert: Mapping[str, Any]) -> str:
    if not alert["time"]:
        return f"Tick {alert['tick']:,}"
    return _at(iso_nanoseconds(alert["time"]) // SECOND)


def _at(second: int) -> str:
    moment = describe_time(second * SECOND)
    return f"At {moment} UTC" if " " in moment else f"On {moment}"


def size_of(fall: Fall) -> str:
    """Write how far a key has fallen, as people do: `6.2%`, or an amount."""
    if not is_relative(fall.kind):
        return amount(fall.loss)
    share = 100 * float(Unit(fall.kind, fall.tail).real(fall.loss))
    return f"{share:,.1f}%" if share >= 1 else f"{share:.2g}%"


def describe_fall(fall: Fall, moment: float) -> str:
    """Tell a key's fall in a few sentences."""
    way = "down" if fall.tail == "lower" else "up"
    expected = once_in(fall.rarity, 1.0)
    return f"It is {way} {size_of(fall)} in {span(fall.seconds or 0)}. That is expected {expected}. {_at(int(moment))}."


def describe_broad_fall(fall: Fall, falling: int, keys: int, moment: float) -> str:
    way = "falling" if fall.tail == "lower" else "rising"
    size = f"{size_of(fall)} in {span(fall.seconds or 0)}"
    return f"{falling:,} of {keys:,} keys are {way} together, on average by {size}. {_at(int(moment))}."


def _costs(books: Mapping[str, float]) -> list[str]:
    largest = sorted(books.items(), key=lambda each: -each[1])[:_MOST_BOOKS]
    return [f"{one_line(book)} {'loses' if cost > 0 else 'gains'} {amount(abs(cost))} on it" for book, cost in largest]


def describe_alert(alert: Mapping[str, Any]) -> str:
    """Tell an alert in a few sentences."""
    unit = Unit(alert["kind"], alert["tail"])
    if alert.get("estimate") is not None:
        risen = unit.estimate(alert["estimate"], alert["measure"])
        limit = unit.estimate(alert["limit"], alert["measure"])
        return f"The {limit_name(alert)} has risen to {risen}, above the limit of {limit}. {_when(alert)}."

    loss = f"{_what_was_lost(unit)} of {unit.loss(alert['loss'])}"
    prices = unit.prices(alert["loss"], alert.get("value"))
    if prices:
        loss += f" (from {prices})"
    sentences = [f"{loss} against the {limit_name(alert)} limit of {unit.loss(alert['limit'])}"]
    if alert["level"] is not None or alert["return_period"]:
        seldom = rarity(alert)
        sentences.append(f"That is expected {seldom}" if "once" in seldom else f"That is {seldom}")
    if alert.get("legs"):
        sentences.append(f"Lost most: {one_line(losers(alert['legs']))}")
    sentences += [f"The book {cost}" for cost in _costs(alert.get("books") or {})]
    return ". ".join([*sentences, _when(alert)]) + "."
