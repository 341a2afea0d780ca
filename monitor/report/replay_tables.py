"""A replay's results as tables of text."""

import heapq
import math
from collections.abc import Sequence

from monitor.clock import describe_time
from monitor.engine.definitions.columns import column_name
from monitor.incidents.summaries import describe_alert, limit_name
from monitor.interface.alerts import Alert, BookAlert
from monitor.jobs.trace import WORST_KEPT, Trace, gravity
from monitor.report.tables import Grid, tail_label
from monitor.words.glossary import measure_label, measure_term, status_in_words
from monitor.words.rarity import describe_span, once_in, rarity
from monitor.words.wording import Unit, amount, count, losers, method, percent

_GRAVITY_OF_NO_ALERT = (-1, 0)


def label(trace: Trace) -> str:
    return tail_label(trace.name, trace.plan.settings)


def gravest_first(traces: Sequence[Trace]) -> list[Trace]:
    """Sort series by their gravest alert. Those with no alert come last."""

    def gravity_of_worst_alert(trace: Trace) -> tuple[int, float]:
        return gravity(trace.worst[0]) if trace.worst else _GRAVITY_OF_NO_ALERT

    return sorted(traces, key=gravity_of_worst_alert, reverse=True)


def headline(trace: Trace) -> str:
    """Sum up a series in one line: its ticks, its method and its alerts."""
    counts = [f"{number:,} {severity}" for severity, number in reversed(trace.alert_counts.items()) if number]
    alerts = f"alerts: {', '.join(counts)}" if counts else "no alerts"
    return f"{count(trace.losses, 'tick')} ({method(trace.plan.settings, trace.is_book)}); {alerts}"


def series_with_no_limit(traces: Sequence[Trace], most: int) -> Grid:
    """List the series that lacked a limit on some ticks after their warm-up. Those with the most such come first."""
    found = []
    for trace in traces:
        missing = trace.missing_limits()
        if missing:
            found.append((missing.ticks, missing.advice, label(trace)))
    most_ticks_first = sorted(found, reverse=True)
    rows = [[name, f"{ticks:,}", advice] for ticks, advice, name in most_ticks_first[:most]]
    note = f"The worst {most} of {len(found):,}." if len(found) > most else ""
    header = ["key", "ticks", "why, and what would help"]
    return Grid("No limit, and so no alert", header, rows, word_columns=(0, 2), note=note)


def changes_of_pace(traces: Sequence[Trace], most: int) -> Grid:
    """List the times at which a series' ticks began to come far faster or slower."""
    found = [(trace, change) for trace in traces for change in trace.changes_of_pace]
    rows = []
    for trace, change in found[:most]:
        is_filtered = trace.plan.settings.filter_in_force != "none"
        outcome = "its limits were rescaled" if is_filtered else "it began its warm-up again"
        rows.append([label(trace), describe_time(change.time), describe_span(change.seconds_a_tick), outcome])
    note = "A limit is for one tick, so limits before and after a change are for different spans of time."
    if len(found) > most:
        note += f" These are the first {most} of {len(found):,}."
    header = ["key", "noticed", "a tick every", "what was done"]
    return Grid("Changes of pace", header, rows, word_columns=(0, 1, 2, 3), note=note)


def levels_in_force(trace: Trace) -> Grid:
    """Show each measure at each level, as estimated after the last tick."""
    settings = trace.plan.settings
    unit = Unit.of(settings)
    rows = []
    for measure in settings.measures:
        estimates = [unit.estimate(trace.latest[column_name(measure, level)], measure) for level in settings.levels]
        rows.append([measure_label(measure), *estimates, measure_term(measure).meaning])
    header = ["measure", *map(percent, settings.levels), "what it is"]
    last_column = len(header) - 1
    return Grid("Levels for the next tick", header, rows, word_columns=(0, last_column), note=_note_on_levels(trace))


def _note_on_levels(trace: Trace) -> str:
    settings = trace.plan.settings
    latest = trace.latest
    if "warming_up" in latest.status and not trace.missing_limits():
        return (
            f"No estimates yet: they start after {settings.warmup_in_force} losses have entered the window. "
            "Give a longer history, or lower --warmup."
        )
    rates = [f"the {percent(level)} VaR {once_in(1 / (1 - level), trace.pace)}" for level in settings.levels[:2]]
    notes = [f"Expect a loss beyond {', and '.join(rates)}."]
    if not math.isnan(latest["gamma"]):
        notes.append(f"The tail index is {latest['gamma']:.2f}, from the {amount(latest['k'])} largest losses;")
        notes.append("the higher it is, the wilder they are.")
    notes += status_in_words(latest.status)
    return " ".join(notes)


def breaches(trace: Trace) -> Grid:
    """Give a verdict on the breaches of each level."""
    by_level = zip(trace.plan.settings.levels, trace.judged, trace.verdicts(), strict=True)
    rows = [[percent(level), f"{ticks:,}", verdict] for level, ticks, verdict in by_level]
    return Grid("Did the limits hold?", ["level", "ticks", "verdict"], rows, word_columns=(0, 2))


def contributions(trace: Trace, most: int) -> Grid:
    """Show the legs that count most in a book's last expected shortfall. A series that is no book has no rows."""
    by_leg = trace.contributions[-1][1] if trace.contributions else {}
    known = {leg: part for leg, part in by_leg.items() if not math.isnan(part)}
    largest_first = sorted(known, key=lambda leg: -abs(known[leg]))
    risks_first = sorted(largest_first[:most], key=lambda leg: -known[leg])
    shown = [(leg, known[leg]) for leg in risks_first]
    others = largest_first[most:]
    if others:
        shown.append((f"{len(others):,} others", sum(known[leg] for leg in others)))

    whole = sum(known[leg] for leg in largest_first)
    rows = [[leg, amount(part), f"{part / whole:.0%}"] for leg, part in shown] if whole else []
    title = f"Each leg's part in the {percent(min(trace.plan.settings.levels))} expected shortfall"
    return Grid(title, ["leg", "amount", "share"], rows, note="They add up to it. A hedge's part is negative.")


def overview(traces: Sequence[Trace], most: int) -> Grid:
    """Give one row to each of the series with the gravest alerts, at its lowest level."""
    rows = []
    for trace in gravest_first(traces)[:most]:
        level, ticks, places = min(trace.breaches(), key=lambda entry: entry[0])
        var = trace.latest.get(column_name("var", level))
        rows.append(
            [
                label(trace),
                f"{trace.losses:,}",
                percent(level),
                Unit.of(trace.plan.settings).loss(var),
                f"{len(places):,}",
                f"{ticks * (1 - level):,.1f}",
                f"{trace.alert_counts['critical']:,}",
            ]
        )
    note = f"The {most} with the gravest alerts, of {len(traces):,}." if len(traces) > most else ""
    return Grid("Series", ["key", "ticks", "level", "VaR now", "breaches", "expected", "critical"], rows, note=note)


def worst_alerts(traces: Sequence[Trace], most: int = WORST_KEPT) -> Grid:
    """List the gravest alerts of all the series. A column that would be empty is left out."""
    pairs = ((alert, trace) for trace in traces for alert in trace.worst)
    worst = heapq.nlargest(most, pairs, key=lambda pair: gravity(pair[0]))
    cells = [_alert_cells(alert, trace) for alert, trace in worst]
    if len(traces) == 1:
        for row in cells:
            del row["key"]

    names = list(cells[0]) if cells else []
    header = [name for name in names if any(row[name] for row in cells)]
    rows = [[row[name] for name in header] for row in cells]
    word_columns = tuple(place for place, name in enumerate(header) if name not in ("loss", "limit"))
    sentences = [f"[{alert.severity}] {label(trace)}: {describe_alert(alert.to_dict())}" for alert, trace in worst]
    return Grid("Worst alerts", header, rows, word_columns=word_columns, sentences=sentences)


def _alert_cells(alert: Alert, trace: Trace) -> dict[str, str]:
    """Return an alert's cells by the names of their columns."""
    unit = Unit.of(trace.plan.settings)
    fields = alert.to_dict()
    cells = {
        "key": label(trace),
        "time": f"tick {alert.tick:,}" if alert.time is None else describe_time(alert.time.value),
        "severity": alert.severity,
    }
    if alert.estimate is None:  # a loss broke the limit
        cells["loss"] = unit.loss(alert.loss)
        cells["price"] = unit.prices(alert.loss, alert.value)
        cells["limit"] = unit.loss(alert.limit)
        cells["rule"] = limit_name(fields)
        cells["expected"] = rarity(fields)
    else:
        cells["loss"] = "-"
        cells["price"] = ""
        cells["limit"] = unit.estimate(alert.limit, alert.measure)
        cells["rule"] = f"{limit_name(fields)} rose to {unit.estimate(alert.estimate, alert.measure)}"
        cells["expected"] = "-"
    cells["lost most"] = losers(alert.legs) if isinstance(alert, BookAlert) else ""
    return cells
