"""A notification's title and text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.incidents.summaries import HEADLINES, one_line
from monitor.settings.monitor import SEVERITIES
from monitor.words.wording import count

_LISTED_IN_DIGEST = 8
_LONGEST_KEY_LISTED = 64
_LONGEST_ACCOUNT = 120
_NOTES = {"escalated": " (escalated)", "reminder": " (still not acknowledged)"}


def single(event: str, incident: Mapping[str, Any]) -> tuple[str, str]:
    """Return the title and the text for one event of one incident."""
    subject = f"{one_line(incident['key'])}: {HEADLINES[incident['kind']]}"
    if event != "resolved":
        return f"[{incident['severity']}] {subject}{_NOTES.get(event, '')}", incident["summary"]
    if incident["kind"] == "breach":
        usual_ending = f"Over, after {count(incident['events'], 'alert')}."
        reminder = f"The worst: {incident['summary']}"
    else:
        usual_ending = "Over."
        reminder = f"It was: {incident['summary']}"
    return f"[resolved] {subject}", f"{incident.get('resolution') or usual_ending} {reminder}"


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}\u2026"


def _line(incident: Mapping[str, Any]) -> str:
    account = _cut(incident["summary"].partition(". ")[0].rstrip("."), _LONGEST_ACCOUNT)
    key = _cut(one_line(incident["key"]), _LONGEST_KEY_LISTED)
    return f"{key}: over ({account})" if incident["event"] == "resolved" else f"{key}: {account}"


def digest(incidents: Sequence[Mapping[str, Any]]) -> tuple[str, str]:
    """Return the title and the text for several incidents, which come gravest first.

    One that has both opened and resolved counts as resolved.
    """
    over = {each["id"]: each for each in incidents if each["event"] == "resolved"}
    live = [each for each in incidents if each["id"] not in over]
    counts = Counter(each["severity"] for each in live)
    every = [*live, *over.values()]
    parts = [f"{counts[name]:,} {name}" for name in reversed(SEVERITIES) if counts[name]]
    if over:
        parts.append(f"{len(over):,} resolved")
    lines = list(map(_line, every[:_LISTED_IN_DIGEST]))
    unlisted = len(every) - len(lines)
    if unlisted:
        lines.append(f"and {unlisted:,} more")
    gravest = live[0]["severity"] if live else "resolved"
    return f"[{gravest}] {count(len(every), 'incident')}: {', '.join(parts)}", "\n".join(lines)
