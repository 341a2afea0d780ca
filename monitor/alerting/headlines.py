"""Incidents in words that read well on a phone: what was lost, against which limit, and how rare that is."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.clock import SECOND, describe_time, iso_nanoseconds
from monitor.settings.monitor import SEVERITIES
from monitor.stream.wording import amount, count, is_relative, percent, rarity

HEADLINES = {
    "breach": "limit breached",
    "silent_feed": "feed silent",
    "tail_jump": "tail index jumped",
    "frequent_breaches": "too many breaches",
    "split_key": "key on several partitions",
    "test": "trial notification",
}
_LISTED_IN_DIGEST = 8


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
    return ". ".join(sentences) + "."


def single(event: str, incident: Mapping[str, Any]) -> tuple[str, str]:
    """A title and a text."""
    subject = f"{one_line(incident['key'])}: {HEADLINES[incident['kind']]}"
    if event == "resolved":
        return (
            f"[resolved] {subject}",
            f"Over, after {count(incident['events'], 'alert')}. The worst: {incident['summary']}",
        )
    return f"[{incident['severity']}] {subject}{' (escalated)' * (event == 'escalated')}", incident["summary"]


def digest(incidents: Sequence[Mapping[str, Any]]) -> tuple[str, str]:
    """`incidents` come gravest first."""
    live = [each for each in incidents if each["event"] != "resolved"]
    counts = Counter(each["severity"] for each in live)
    parts = [f"{counts[name]:,} {name}" for name in reversed(SEVERITIES) if counts[name]]
    parts += [f"{len(incidents) - len(live):,} resolved"] * (len(live) < len(incidents))
    listed = (live or incidents)[:_LISTED_IN_DIGEST]
    lines = [
        f"{one_line(each['key'])}: {each['summary'].partition('. ')[0].rstrip('.') if live else 'over'}"
        for each in listed
    ]
    lines += [f"and {len(live or incidents) - len(listed):,} more"] * (len(live or incidents) > len(listed))
    return (
        f"[{live[0]['severity'] if live else 'resolved'}] {count(len(incidents), 'incident')}: {', '.join(parts)}",
        "\n".join(lines),
    )
