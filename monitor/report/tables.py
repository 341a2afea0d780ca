"""A replay's results as tables of text."""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.backtesting.verdict import verdict
from monitor.clock import SECOND, describe_time
from monitor.engine.columns import column_name
from monitor.incidents.wording import HEADLINES
from monitor.jobs.rehearsal import PastIncident
from monitor.jobs.trace import WORST_KEPT, Trace, gravity
from monitor.settings.monitor import SEVERITIES, Settings
from monitor.stream.alerts import Alert, BookAlert
from monitor.stream.wording import amount, count, is_relative, losers, method, percent, rarity


@dataclass(frozen=True)
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)  # the columns of words; the others hold numbers
    note: str = ""


def tail_label(key: str, settings: Settings) -> str:
    return key if settings.tail == settings.usual_tail else f"{key} ({settings.tail} tail)"


def label(trace: Trace) -> str:
    return tail_label(trace.key, trace.plan.settings)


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


def reading_aid(measures: Sequence[str]) -> str:
    aids = {"xes": "xes is not cvar, and may lie below var.", "tgv": "tgv is a spread, not a loss level."}
    return " ".join(aid for name, aid in aids.items() if any(text.startswith(name) for text in measures))


def levels_in_force(trace: Trace) -> Grid:
    settings, latest = trace.plan.settings, trace.latest
    rows = []
    for spec, _ in trace.plan.requests[: len(settings.measures)]:
        relative = is_relative(settings.kind) and spec.power == 1
        rows.append(
            [
                spec.text,
                *(amount(latest[column_name(spec.text, level)], relative) for level in settings.levels),
            ]
        )
    note = f"Tail index {amount(latest['gamma'])} from the top {amount(latest['k'])}. Status: {latest.status}."
    note = f"{note} {reading_aid(settings.measures)}".strip()
    if "warming_up" in latest.status and not trace.no_limit():
        note = (
            f"No estimates yet: they start after {settings.warmup_in_force} losses have entered the window. "
            "Give a longer history, or lower --warmup."
        )
    return Grid("Levels now in force", ["measure", *map(percent, settings.levels)], rows, note=note)


def breaches(trace: Trace) -> Grid:
    rows = [[percent(level), f"{ticks:,}", verdict(at, ticks, level)] for level, ticks, at in trace.breaches()]
    return Grid("Backtest of VaR", ["level", "ticks", "verdict"], rows, (0, 2))


def contributions(trace: Trace, most: int) -> Grid:
    shares = trace.contributions[-1][1] if trace.contributions else {}
    known = sorted(
        ((leg, share) for leg, share in shares.items() if not math.isnan(share)), key=lambda each: -abs(each[1])
    )
    shown, whole = sorted(known[:most], key=lambda each: -each[1]), sum(share for _, share in known)
    if len(known) > most:
        shown.append((f"{len(known) - most:,} others", sum(share for _, share in known[most:])))
    rows = [[leg, amount(share), f"{share / whole:.0%}"] for leg, share in shown] if whole else []
    title = f"Each leg's part in the {percent(min(trace.plan.settings.levels))} CVaR"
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
                amount(var, is_relative(settings.kind)),
                f"{len(at):,}",
                f"{ticks * (1 - level):,.1f}",
                f"{trace.alert_counts['critical']:,}",
            ]
        )
    note = f"The {most} with the gravest alerts, of {len(traces):,}." if len(traces) > most else ""
    return Grid("Series", ["key", "ticks", "level", "VaR now", "breaches", "expected", "critical"], rows, note=note)


def _crossed(alert: Alert, relative: bool) -> str:
    if alert.level is None:
        return "a fixed amount"
    name = f"{alert.measure} {percent(alert.level)}"
    return name if alert.estimate is None else f"by {name}, at {amount(alert.estimate, relative)}"


def worst_alerts(traces: Sequence[Trace], most: int = WORST_KEPT) -> Grid:
    pairs = ((alert, trace) for trace in traces for alert in trace.worst)
    rows = []
    for alert, trace in heapq.nlargest(most, pairs, key=lambda pair: gravity(pair[0])):
        relative = is_relative(trace.plan.settings.kind)
        rows.append(
            [
                label(trace),
                f"tick {alert.tick:,}" if alert.time is None else describe_time(alert.time.value),
                alert.severity,
                amount(alert.loss, relative) if alert.estimate is None else "-",
                amount(alert.limit, relative),
                _crossed(alert, relative),
                rarity(alert.return_period, alert.once_in_seconds) if alert.estimate is None else "-",
            ]
        )
        rows[-1] += [losers(alert.legs)] if isinstance(alert, BookAlert) else []
    header = ["key", "time", "severity", "loss", "limit", "crossed", "how rare"]
    header += ["lost most"] * any(trace.is_book for trace in traces)
    if len(traces) == 1:
        return Grid("Worst alerts", header[1:], [row[1:] for row in rows], (0, 1, 4, 5, 6))
    return Grid("Worst alerts", header, rows, (0, 1, 2, 5, 6, 7))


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
