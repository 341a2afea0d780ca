"""Summaries that read well on a phone: what was lost, against which limit, and how rare that is."""

import re
from collections.abc import Mapping
from typing import Any

from monitor.clock import SECOND, describe_time, iso_nanoseconds
from monitor.stream.wording import amount, count, is_relative, losers, percent, rarity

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


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x20\x7f-\x9f\u2028\u2029]+", " ", text)


def span(seconds: float) -> str:
    unit, size = next(
        pair for pair in (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 0)) if seconds >= 2 * pair[1]
    )
    return count(round(seconds / (size or 1)), unit)


def describe_alert(alert: Mapping[str, Any]) -> str:
    relative = is_relative(alert["kind"])
    what = "Loss" if alert["tail"] == ("upper" if alert["kind"] == "loss" else "lower") else "Short loss"
    measure = "VaR" if alert["measure"] == "var" else alert["measure"]
    when = f"Tick {alert['tick']:,}"
    if alert["time"]:
        moment = describe_time(iso_nanoseconds(alert["time"]) // SECOND * SECOND)
        when = f"At {moment} UTC" if " " in moment else f"On {moment}"
    limit = amount(alert["limit"], relative)
    if alert.get("estimate") is not None:
        risen = amount(alert["estimate"], relative)
        return f"The {percent(alert['level'])} {measure} has risen to {risen}, above the limit of {limit}. {when}."
    which = "fixed" if alert["level"] is None else f"{percent(alert['level'])} {measure}"
    sentences = [f"{what} of {amount(alert['loss'], relative)} against the {which} limit of {limit}", when]
    if alert["level"] is not None or alert["return_period"]:
        sentences.insert(1, f"Rarity: {rarity(alert['return_period'], alert.get('once_in_seconds'))}")
    if alert.get("legs"):
        sentences.insert(1, f"Lost most: {one_line(losers(alert['legs']))}")
    return ". ".join(sentences) + "."
