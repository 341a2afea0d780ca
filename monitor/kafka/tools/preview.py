"""A few of the latest records, and what the settings make of them."""

from collections.abc import Iterator
from typing import Any

from monitor.clock import NO_TIME, describe_time
from monitor.feeds.arrivals import Arrivals
from monitor.feeds.decoding import Decoder
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.reading import bounds_of, records_between
from monitor.words.wording import count

_READ_FROM_EACH, _MOST_PARTITIONS = 100, 50
_SHOWN_OF_A_KIND, _TICKS_SHOWN, _BYTES_SHOWN = 2, 3, 200


def _bytes_in_words(data: bytes | None) -> str:
    text = (data or b"")[:_BYTES_SHOWN].decode(errors="backslashreplace")
    return "(none)" if data is None else text + "..." * (len(data) > _BYTES_SHOWN)


def _outcome(arrivals: Arrivals, rejected: list[Any]) -> list[str]:
    ticks = zip(arrivals.keys[:_TICKS_SHOWN], arrivals.values, arrivals.times, arrivals.stamped, strict=False)
    lines = [
        f"tick: {key} = {value:.10g}, "
        + ("no time" if time == NO_TIME else f"at {describe_time(time)} UTC" + " (the record's)" * is_own)
        for key, value, time, is_own in ticks
    ]
    lines += [f"and {count(len(arrivals.keys) - _TICKS_SHOWN, 'more tick')}"] * (len(arrivals.keys) > _TICKS_SHOWN)
    lines += [f"dead letter {each.rejection.reason}: {each.rejection.detail}" for each in rejected[:1]]
    return lines + [f"passed over: {arrivals.passed_over:,}"] * bool(arrivals.passed_over)


def preview(connection: Connection, decoder: Decoder, partitions: list[Any]) -> tuple[list[str], bool]:
    """Lines to show; and whether any record gave a tick, or there were none to judge by."""
    firsts, ends = bounds_of(connection, partitions[:_MOST_PARTITIONS])
    starts = {each: max(first, ends[each] - _READ_FROM_EACH) for each, first in firsts.items()}
    examples: dict[tuple[bool, bool], list[list[str]]] = {}
    records = ticks = rejections = passed_over = 0
    for record in _one_by_one(connection, starts, ends):
        arrivals = Arrivals()
        rejected = decoder.add([record], arrivals)
        records, ticks = records + 1, ticks + len(arrivals.keys)
        rejections, passed_over = rejections + len(rejected), passed_over + arrivals.passed_over
        place = f"{record.topic}:{record.partition} at {record.offset}"
        heading = f"  {place}, key {_bytes_in_words(record.key)}: {_bytes_in_words(record.value)}"
        own = examples.setdefault((not arrivals.keys, bool(rejected)), [])
        own[:] = [*own, [heading, *(f"    {line}" for line in _outcome(arrivals, rejected))]][-_SHOWN_OF_A_KIND:]
    if not records:
        return ["The input has no records yet."], True
    total = f"The last {count(records, 'record')} give {count(ticks, 'tick')}"
    total += f"; {rejections:,} rejected, {passed_over:,} passed over."
    return [total, *(line for _, own in sorted(examples.items()) for lines in own for line in lines)], ticks > 0


def _one_by_one(connection: Connection, starts: dict[Any, int], ends: dict[Any, int]) -> Iterator[Any]:
    for records in records_between(connection, starts, ends) if starts else ():
        yield from records
