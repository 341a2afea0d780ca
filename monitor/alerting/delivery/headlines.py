"""A notification's title and text."""

from collections import Counter
from collections.abc import Sequence

from monitor.alerting.delivery.news import News
from monitor.incidents.summaries import one_line
from monitor.settings.monitor import SEVERITIES
from monitor.words.wording import count

_LISTED_IN_DIGEST = 8
_LONGEST_KEY_LISTED = 64
_LONGEST_ACCOUNT = 120
_NOTES = {"escalated": " (escalated)", "reminder": " (still not acknowledged)"}


def single(news: News) -> tuple[str, str]:
    """Return the title and the text for one event of one episode."""
    event = news["event"]
    if event != "resolved":
        return f"[{news['severity']}] {news['headline']}{_NOTES.get(event, '')}", news["summary"]
    incidents = news["incidents"]
    ending = "Over."
    reminder = f"It was: {news['summary']}"
    if news["kind"] == "breach" and news["key_count"] == 1:
        ending = f"Over, after {count(incidents[0]['events'], 'alert')}."
        reminder = f"The worst: {news['summary']}"
    resolutions = {each.get("resolution") for each in incidents}
    if len(resolutions) == 1:  # one key's bad print is not why the others ended
        ending = resolutions.pop() or ending
    return f"[resolved] {news['headline']}", f"{ending} {reminder}"


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}\u2026"


def _line(news: News) -> str:
    account = _cut(news["summary"].partition(". ")[0].rstrip("."), _LONGEST_ACCOUNT)
    if news["key_count"] > 1:
        return f"Over: {account}" if news["event"] == "resolved" else account
    key = _cut(one_line(news["key"]), _LONGEST_KEY_LISTED)
    return f"{key}: over ({account})" if news["event"] == "resolved" else f"{key}: {account}"


def digest(news: Sequence[News]) -> tuple[str, str]:
    """Return the title and the text for several episodes, which come gravest first.

    One that has both opened and resolved counts as resolved.
    """
    over = {each["id"]: each for each in news if each["event"] == "resolved"}
    live = [each for each in news if each["id"] not in over]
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
    return f"[{gravest}] {count(len(every), 'episode')}: {', '.join(parts)}", "\n".join(lines)
