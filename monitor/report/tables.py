"""A replay's results as tables of text."""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from monitor.backtesting.verdict import verdict
from monitor.clock import SECOND, describe_time
from monitor.engine.definitions.columns import column_name
from monitor.incidents.summaries import HEADLINES, describe_alert, limit_name
from monitor.interface.alerts import Alert, BookAlert
from monitor.jobs.rehearsal import PastIncident
from monitor.jobs.trace import WORST_KEPT, Trace, gravity
from monitor.settings.monitor import SEVERITIES, Settings
from monitor.words.glossary import measure_label, measure_term, status_in_words
from monitor.words.rarity import once_in, rarity
from monitor.words.wording import Unit, amount, count, losers, method, percent


@dataclass(frozen=True)
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)  # the columns of words; the others hold numbers
    note: str = ""
    sentences: Sequence[str] = ()  # the rows in words, for a terminal that is too narrow for them


def tail_label(key: str, settings: Settings) -> str:
    return key if settings.tail == settings.usual_tail else f"{key} ({settings.tail} tail)"


def label(trace: Trace) -> str:
    return tail_label(trace.name, trace.plan.settings)


def gravest_first(traces: Sequence[Trace]) -> list[Trace]:
    return sorted(traces, key=lambda trace: gravity(trace.worst[0]) if trace.worst else (-1, 0), reverse=True)


def headline(trace: Trace) -> str:
    counts = [f"{number:,} {severity}" for severity, number in reversed(trace.alert_counts.items()) if number]
    alerts = f"alerts: {', '.join(counts)}" if counts else "no alerts"
    return f"{count(trace.losses, 'tick')} ({method(trace.plan.settings, trace.is_book)}); {alerts}"


def without_limits(traces: Sequence[Trace], most: int) -> Grid:
    found = sorted(((lack, label(trace)) for trace in traces if (lack := trace.no_limit())), reverse=True)
    rows = [[name, f"{ticks:,}", advice] for (ticks, advice), name in found[:most]]
    note = f"The worst {most} of {len(found):,}." if len(found) > most else ""
    return Grid("No limit, and so no alert", ["key", "ticks", "why, and what would help"], rows, (0, 2), note)


def note_on_percentages(settings: Iterable[Settings]) -> str:
    if not any(Unit.of(each).is_logarithmic for each in settings):
        return ""
    return "Percentages are real moves: a halving is 50%. Data files and --json hold log losses, in which it is 0.693."


def levels_in_force(trace: Trace) -> Grid:
    settings, latest, unit = trace.plan.settings, trace.latest, Unit.of(trace.plan.settings)
    rows = [
        [
            measure_label(text),
            *(unit.estimate(latest[column_name(text, level)], text) for level in settings.levels),
            measure_term(text).meaning,
        ]
        for text in settings.measures
    ]
    rates = ", and ".join(
        f"the {percent(level)} VaR {once_in(1 / (1 - level), trace.pace)}" for level in settings.levels[:2]
    )
    notes = [f"Expect a loss beyond {rates}."]
    if not math.isnan(latest["gamma"]):
        notes.append(f"The tail index is {latest['gamma']:.2f}, from the {amount(latest['k'])} largest losses;")
        notes.append("the higher it is, the wilder they are.")
    notes += status_in_words(latest.status)
    if "warming_up" in latest.status and not trace.no_limit():
        notes = [
            f"No estimates yet: they start after {settings.warmup_in_force} losses have entered the window. "
            "Give a longer history, or lower --warmup."
        ]
    header = ["measure", *map(percent, settings.levels), "what it is"]
    return Grid("Levels for the next tick", header, rows, (0, len(header) - 1), " ".join(notes))


def breaches(trace: Trace) -> Grid:
    rows = [[percent(level), f"{ticks:,}", verdict(at, ticks, level)] for level, ticks, at in trace.breaches()]
    return Grid("Did the limits hold?", ["level", "ticks", "verdict"], rows, (0, 2))


def contributions(trace: Trace, most: int) -> Grid:
    shares = trace.contributions[-1][1] if trace.contributions else {}
    known = sorted(
        ((leg, share) for leg, share in shares.items() if not math.isnan(share)), key=lambda each: -abs(each[1])
    )
    shown, whole = sorted(known[:most], key=lambda each: -each[1]), sum(share for _, share in known)
    if len(known) > most:
        shown.append((f"{len(known) - most:,} others", sum(share for _, share in known[most:])))
    rows = [[leg, amount(share), f"{share / whole:.0%}"] for leg, share in shown] if whole else []
    title = f"Each leg's part in the {percent(min(trace.plan.settings.levels))} expected shortfall"
    return Grid(title, ["leg", "amount", "share"], rows, note="They add up to it. A hedge's part is negative.")


def overview(traces: Sequence[Trace], most: int) -> Grid:
    rows = []
    for trace in gravest_first(traces)[:most]:
        settings = trace.plan.settings
        level, ticks, at = min(trace.breaches(), key=lambda entry: entry[0])
        var = trace.latest.get(column_name("var", level))
        rows.append(
            [
                label(trace),
                f"{trace.losses:,}",
                percent(level),
                Unit.of(settings).loss(var),
                f"{len(at):,}",
                f"{ticks * (1 - level):,.1f}",
                f"{trace.alert_counts['critical']:,}",
            ]
        )
    note = f"The {most} with the gravest alerts, of {len(traces):,}." if len(traces) > most else ""
    return Grid("Series", ["key", "ticks", "level", "VaR now", "breaches", "expected", "critical"], rows, note=note)


def _alert_row(alert: Alert, trace: Trace) -> dict[str, str]:
    unit, fields, is_a_loss = Unit.of(trace.plan.settings), alert.to_dict(), alert.estimate is None
    risen = "" if is_a_loss else f" rose to {unit.estimate(alert.estimate, alert.measure)}"
    return {
        "key": label(trace),
        "time": f"tick {alert.tick:,}" if alert.time is None else describe_time(alert.time.value),
        "severity": alert.severity,
        "loss": unit.loss(alert.loss) if is_a_loss else "-",
        "price": unit.prices(alert.loss, alert.value) if is_a_loss else "",
        "limit": unit.loss(alert.limit) if is_a_loss else unit.estimate(alert.limit, alert.measure),
        "rule": limit_name(fields) + risen,
        "expected": rarity(fields) if is_a_loss else "-",
        "lost most": losers(alert.legs) if isinstance(alert, BookAlert) else "",
    }


def worst_alerts(traces: Sequence[Trace], most: int = WORST_KEPT) -> Grid:
    pairs = ((alert, trace) for trace in traces for alert in trace.worst)
    worst = heapq.nlargest(most, pairs, key=lambda pair: gravity(pair[0]))
    rows = [_alert_row(*pair) for pair in worst]
    sentences = [f"[{alert.severity}] {label(trace)}: {describe_alert(alert.to_dict())}" for alert, trace in worst]
    unwanted = {"key"} if len(traces) == 1 else set()
    header = [name for name in (rows[0] if rows else ()) if name not in unwanted and any(row[name] for row in rows)]
    words = tuple(place for place, name in enumerate(header) if name not in ("loss", "limit"))
    return Grid("Worst alerts", header, [[row[name] for name in header] for row in rows], words, "", sentences)


def pages(incidents: Sequence[PastIncident]) -> str:
    times, kinds = sum(each.pages for each in incidents), Counter(each.kind for each in incidents if each.pages)
    causes = ", ".join(f"{number:,} {HEADLINES[kind]}" for kind, number in kinds.most_common())
    detail = f", for {count(kinds.total(), 'incident')} ({causes})" if times else ""
    return f"As a service, this would have paged {count(times, 'time')}{detail}."


def gravest_incidents(incidents: Sequence[PastIncident], most: int) -> Grid:
    """In the order of their times."""
    ranked = heapq.nlargest(
        most, enumerate(incidents), lambda pair: (SEVERITIES.index(pair[1].severity), pair[1].pages, pair[0])
    )
    rows = [
        [
            each.key,
            f"tick {each.opened_tick:,}" if each.opened is None else describe_time(each.opened // SECOND * SECOND),
            each.severity,
            HEADLINES[each.kind],
            " ".join(filter(None, (each.summary, each.resolution))),
        ]
        for _, each in sorted(ranked, key=lambda pair: pair[0])
    ]
    note = f"The gravest and latest {most} of {len(incidents):,}; incidents.jsonl has all." * (len(incidents) > most)
    return Grid(
        "Incidents", ["key", "opened", "severity", "kind", "what people would be told"], rows, (0, 1, 2, 3, 4), note
    )
