"""A notification's title and text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.incidents.summaries import HEADLINES, one_line
from monitor.settings.monitor import SEVERITIES
from monitor.words.wording import count

_LISTED_IN_DIGEST, _LONGEST_KEY_LISTED, _LONGEST_ACCOUNT = 8, 64, 120
_NOTES = {"escalated": " (escalated)", "reminder": " (still not acknowledged)"}


def single(event: str, incident: Mapping[str, Any]) -> tuple[str, str]:
    subject = f"{one_line(incident['key'])}: {HEADLINES[incident['kind']]}"
    if event != "resolved":
        return f"[{incident['severity']}] {subject}{_NOTES.get(event, '')}", incident["summary"]
    is_breach = incident["kind"] == "breach"
    ending = incident.get("resolution") or (
        f"Over, after {count(incident['events'], 'alert')}." if is_breach else "Over."
    )
    return f"[resolved] {subject}", f"{ending} {'The worst' if is_breach else 'It was'}: {incident['summary']}"


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}\u2026"


def _line(incident: Mapping[str, Any]) -> str:
    account = _cut(incident["summary"].partition(". ")[0].rstrip("."), _LONGEST_ACCOUNT)
    key = _cut(one_line(incident["key"]), _LONGEST_KEY_LISTED)
    return f"{key}: over ({account})" if incident["event"] == "resolved" else f"{key}: {account}"


def digest(incidents: Sequence[Mapping[str, Any]]) -> tuple[str, str]:
    """`incidents` come gravest first. One that has both opened and resolved counts as resolved."""
    over = {each["id"]: each for each in incidents if each["event"] == "resolved"}
    live = [each for each in incidents if each["id"] not in over]
    counts, every = Counter(each["severity"] for each in live), [*live, *over.values()]
    parts = [f"{counts[name]:,} {name}" for name in reversed(SEVERITIES) if counts[name]]
    parts += [f"{len(over):,} resolved"] * bool(over)
    lines = list(map(_line, every[:_LISTED_IN_DIGEST]))
    lines += [f"and {len(every) - len(lines):,} more"] * (len(every) > len(lines))
    gravest = live[0]["severity"] if live else "resolved"
    return f"[{gravest}] {count(len(every), 'incident')}: {', '.join(parts)}", "\n".join(lines)
