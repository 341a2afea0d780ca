"""A few of the latest records, and what the settings make of them."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from monitor.clock import NO_TIME, describe_time
from monitor.decoding.arrivals import Arrivals, Rejected
from monitor.decoding.decoder import Decoder
from monitor.kafka.client.connection import Connection
from monitor.kafka.client.reading import bounds_of, records_between
from monitor.words.wording import count

_MOST_PARTITIONS = 50
_RECORDS_PER_PARTITION = 100
_EXAMPLES_AN_OUTCOME = 2
_TICKS_SHOWN = 3
_BYTES_SHOWN = 200


class _Outcome(NamedTuple):
    """What became of a record. Examples are sorted by this, so those that gave ticks and no fault come first."""

    has_no_tick: bool
    has_a_fault: bool


def preview(connection: Connection, decoder: Decoder, partitions: list[Any]) -> tuple[list[str], bool]:
    """Decode the latest records, and return lines to show, and whether the settings seem to fit the input.

    They do if any record gave a tick, or if there were no records to judge by.
    """
    # For each outcome, the lines of its latest examples.
    examples: dict[_Outcome, deque[list[str]]] = defaultdict(lambda: deque(maxlen=_EXAMPLES_AN_OUTCOME))
    records = 0
    ticks = 0
    rejections = 0
    passed_over = 0
    for record in _latest_records(connection, partitions[:_MOST_PARTITIONS]):
        arrivals = Arrivals()
        rejected = decoder.add([record], arrivals)
        records += 1
        ticks += len(arrivals.keys)
        rejections += len(rejected)
        passed_over += arrivals.passed_over
        outcome = _Outcome(has_no_tick=not arrivals.keys, has_a_fault=bool(rejected))
        examples[outcome].append(_example(record, arrivals, rejected))
    if not records:
        return ["The input has no records yet."], True

    lines = [
        f"The last {count(records, 'record')} give {count(ticks, 'tick')}; "
        f"{rejections:,} rejected, {passed_over:,} passed over."
    ]
    for outcome in sorted(examples):
        for example in examples[outcome]:
            lines += example
    return lines, ticks > 0


def _latest_records(connection: Connection, places: list[Any]) -> Iterator[Any]:
    firsts, ends = bounds_of(connection, places)
    if not firsts:
        return
    starts = {place: max(first, ends[place] - _RECORDS_PER_PARTITION) for place, first in firsts.items()}
    for records in records_between(connection, starts, ends):
        yield from records


def _example(record: Any, arrivals: Arrivals, rejected: list[Rejected]) -> list[str]:
    """Return the lines that show a record, and under it what it gave."""
    where = f"{record.topic}:{record.partition} at {record.offset}"
    lines = [f"  {where}, key {_bytes_in_words(record.key)}: {_bytes_in_words(record.value)}"]
    ticks = len(arrivals.keys)
    for position in range(min(ticks, _TICKS_SHOWN)):
        lines.append(f"    tick: {_tick_in_words(arrivals, position)}")
    if ticks > _TICKS_SHOWN:
        lines.append(f"    and {count(ticks - _TICKS_SHOWN, 'more tick')}")
    if rejected:
        first = rejected[0].rejection
        lines.append(f"    dead letter {first.reason}: {first.detail}")
    if arrivals.passed_over:
        lines.append(f"    passed over: {arrivals.passed_over:,}")
    return lines


def _tick_in_words(arrivals: Arrivals, position: int) -> str:
    time = arrivals.times[position]
    if time == NO_TIME:
        when = "no time"
    elif arrivals.stamped[position]:
        when = f"at {describe_time(time)} UTC (the record's)"
    else:
        when = f"at {describe_time(time)} UTC"
    return f"{arrivals.keys[position]} = {arrivals.values[position]:.10g}, {when}"


def _bytes_in_words(data: bytes | None) -> str:
    if data is None:
        return "(none)"
    text = data[:_BYTES_SHOWN].decode(errors="backslashreplace")
    return f"{text}..." if len(data) > _BYTES_SHOWN else text
