"""Messages as exchanges, registries and Debezium send them."""

import base64
import io
import json
import tomllib
import uuid
from decimal import Decimal

import fastavro
import httpx
import pandas as pd
import pytest
from google.protobuf import struct_pb2, timestamp_pb2

from monitor.decoding.arrivals import Arrivals
from monitor.decoding.decoder import Decoder
from monitor.decoding.fields import each_of, time_from, times_from, value_from, values_from
from monitor.errors import Unavailable
from monitor.settings.kafka import KafkaSettings
from tests.support.kafka import JsonServer, framed, record
from tests.support.needs import ROOT

MS = 1_704_110_400_000
ISO = "2024-01-01T12:00:00Z"
NOON = MS * 10**6


def as_bytes(message):
    return message if isinstance(message, bytes | None) else json.dumps(message).encode()


def decoded(kafka, *messages, key=None, headers=()):
    """The ticks, each rejection's reason and element, and how many were passed over."""
    arrivals = Arrivals()
    records = [record(as_bytes(key), as_bytes(each), offset, headers=headers) for offset, each in enumerate(messages)]
    rejected = Decoder(KafkaSettings.of(kafka)).add(records, arrivals)
    ticks = list(zip(arrivals.keys, arrivals.values, arrivals.times, strict=True))
    return ticks, [(each.rejection.reason, each.element) for each in rejected], arrivals.passed_over


def debezium(op, price):
    column = {"field": "price", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    schema = {"type": "struct", "fields": [{"field": "after", "type": "struct", "fields": [column]}]}
    return {"schema": schema, "payload": {"op": op, "after": price and {"price": price}, "source": {"ts_ms": MS}}}


# Each feed's messages hold the one tick A = 10.5 at noon, among others that must give nothing.
FEEDS = {
    "alpaca": [
        [{"T": "success", "msg": "connected"}],
        [{"T": "q", "S": "A", "bp": 1}, {"T": "t", "S": "A", "p": 10.5, "t": ISO}],
    ],
    "binance": [{"result": None, "id": 1}, {"e": "trade", "E": MS + 1, "s": "A", "t": 7, "p": "10.50", "T": MS}],
    "bybit": [{"success": True, "op": "subscribe"}, {"type": "snapshot", "data": [{"T": MS, "s": "A", "p": "10.5"}]}],
    "coinbase": [
        {"type": "heartbeat", "product_id": "A", "time": ISO},
        {"type": "open", "product_id": "A", "price": "50.00", "time": ISO},
        {"type": "match", "product_id": "A", "price": "10.50", "time": ISO},
    ],
    "debezium": [debezium("d", None), debezium("u", "BBo=")],
    "finnhub": [{"type": "ping"}, {"type": "trade", "data": [{"s": "A", "p": 10.5, "t": MS, "v": 1}]}],
    "kraken": [
        {"channel": "heartbeat"},
        {"channel": "status", "type": "update", "data": [{"system": "online"}]},
        {"channel": "trade", "type": "snapshot", "data": [{"symbol": "A", "price": 9, "timestamp": ISO}]},
        {"channel": "trade", "type": "update", "data": [{"symbol": "A", "price": 10.5, "timestamp": ISO}]},
    ],
    "okx": [
        {"event": "subscribe", "arg": {"channel": "tickers"}},
        {
            "data": [
                {"instType": "SPOT", "instId": "A", "bidPx": bid, "askPx": "11", "ts": str(MS)} for bid in ("", "10")
            ]
        },
    ],
}


def example(name):
    return tomllib.loads((ROOT / f"configs/feeds/{name}.toml").read_text())["kafka"]


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "configs/feeds").iterdir()))
def test_the_example_configurations(name):
    ticks, rejected, passed_over = decoded(example(name), *FEEDS[name], key={"schema": {}, "payload": {"id": "A"}})
    assert (ticks, rejected, passed_over > 0) == ([("A", 10.5, NOON)], [], True)


@pytest.mark.parametrize(
    ("kafka", "message", "expected"),
    [
        ({"each": "data"}, {"time": MS, "data": [{"key": "A", "value": 1}, {"value": 2}]}, [("A", 1), ("R", 2)]),
        ({"each": "d", "key_field": "s", "time_field": "t"}, {"s": "A", "t": MS, "d": [1, "2"]}, [("A", 1), ("A", 2)]),
        ({"each": "d", "key_field": "s"}, {"s": "A", "d": {"s": "B", "value": 1, "time": MS}}, [("B", 1)]),
        (
            {"each": "1", "value_field": "0", "time_field": "2", "key_field": "$.-1", "only": {"$.2": "trade"}},
            [7, [["1", "9", "1704110400.0", "s"], ["2", "9", "1704110400.0", "b"]], "trade", "A"],
            [("A", 1), ("A", 2)],
        ),
        (
            {"each": ".", "only": {"a": {"b": True}}},
            [{"a": {"b": b}, "value": 3, "time": MS} for b in (1, True, [])],
            [("R", 3)],
        ),
    ],
)
def test_elements_take_what_they_lack_from_their_message(kafka, message, expected):
    assert decoded(kafka, message, key=b"R")[:2] == ([(*each, NOON) for each in expected], [])


def test_a_bad_element_costs_only_itself_and_a_value_is_never_inherited():
    elements = [
        {"value": 1},
        {"value": []},
        {},
        {"value": 1, "time": "noon"},
        {"value": 2, "key": {}},
        None,
        {"value": 3},
    ]
    ticks, rejected, _ = decoded({"each": "d"}, {"d": elements, "value": 9}, {"e": []}, {"d": 5})
    assert [value for _, value, _ in ticks] == [1, 3]
    assert rejected == [
        *[("bad_value", 1), ("missing_field", 2), ("bad_time", 3), ("bad_key", 4), ("bad_value", 5)],
        *[("missing_field", None), ("unreadable", None)],
    ]


def test_a_quote_with_an_empty_side_is_no_tick_and_no_fault():
    sides = [["10"]], [], [[""]], [["0.00"]], [[None]], [["x"]]
    quotes = [{"bids": side, "asks": [["11"]]} for side in sides] + [{"asks": [["11"]]}]
    ticks, rejected, passed_over = decoded({"bid_field": "bids.0.0", "ask_field": "asks.0.0"}, *quotes)
    assert ([value for _, value, _ in ticks], passed_over) == ([10.5], 4)
    assert rejected == [("bad_value", None), ("missing_field", None)]


@pytest.mark.parametrize("unscaled", [1050, -1, 0, -2_658_824, 10**30])  # the fourth is "1234" in base64
def test_debeziums_decimals(unscaled):
    text = base64.b64encode(unscaled.to_bytes((unscaled.bit_length() + 8) // 8, signed=True)).decode()
    for kafka, message in (
        (example("debezium"), debezium("c", text)),
        ({"decimal_scale": 2}, {"value": text}),
        ({}, {"value": {"scale": 2, "value": text}}),
    ):
        assert decoded(kafka, message)[0][0][1] == float(Decimal(unscaled) / 100)


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ({"schema": {"type": "string"}, "payload": "WTI"}, "WTI"),
        ({"venue": "X", "id": 7}, "X/7"),
        ("WTI", "WTI"),
        (b"{not json", "{not json"),
        (framed(3, b'"WTI"'), "WTI"),
        (framed(2, b"\x06WTI"), None),
        ((7).to_bytes(8), None),
    ],
)
def test_keys_without_a_registry(key, name):
    found = decoded({}, {"value": 1, "time": MS}, framed(1, as_bytes({"value": 1, "time": MS})), key=key)
    assert found[:2] == (([(name, 1, NOON)] * 2, []) if name else ([], [("bad_key", None)] * 2))


def test_columns_are_read_as_each_field_alone_would_be():
    for fields in ([MS, MS + 1], [MS, MS // 1000], [0, MS], [-MS, -MS], [10**30] * 2, [True, MS]):
        assert times_from(fields, {}).tolist() == each_of(time_from, fields, {})
    for fields in (["1", "2.5"], ["1_0"], ["nan"], [1, 2.5], [10**400], [True], ["", "1"], []):
        assert values_from(fields, {}).tolist() == each_of(value_from, fields, {})


def avro(schema, datum):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, datum)
    return body.getvalue()


def avro_record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": field, "type": kind} for field, kind in fields.items()]}


TRADE = avro_record("Trade", value="double", time={"type": "long", "logicalType": "timestamp-millis"})
OTHER = avro_record("Other", note="string")
ID = {"type": "string", "logicalType": "uuid"}
LAX = avro_record("Lax", value="double", time="long", note="string")
LAX["fields"][2]["default"] = None
GUID = uuid.UUID(int=77)
PROTO = """syntax = "proto3"; import "google/protobuf/timestamp.proto"; import "confluent/type/decimal.proto";
import "lib/quote.proto"; import "confluent/meta.proto";
message First { Quote quote = 2; }
message Outer { message Inner { double value = 2
  [(confluent.field_meta).doc = "x"]; google.protobuf.Timestamp time = 3; } }
"""


def entry(schema, *references, kind="AVRO"):
    listed = [{"name": name, "subject": name, "version": 1} for name in references]
    return {
        "schemaType": kind,
        "schema": schema if isinstance(schema, str) else json.dumps(schema),
        "references": listed,
    }


ENTRIES = {
    "/schemas/ids/1": entry(["Other", "Trade"], "Other", "Trade"),
    "/schemas/ids/2": entry('"string"'),
    "/schemas/ids/3": entry(avro_record("Key", id=ID)),
    "/schemas/ids/4": entry(LAX),
    "/schemas/ids/5": entry({"type": "nonsense"}),
    "/schemas/ids/6": entry(PROTO, "lib/quote.proto", kind="PROTOBUF"),
    "/schemas/ids/7": entry("syntax error", kind="PROTOBUF"),
    "/schemas/ids/8": entry(PROTO, "../out.proto", kind="PROTOBUF"),
    f"/schemas/guids/{GUID}": entry(TRADE),
    "/subjects/Trade/versions/1?deleted=true": entry(TRADE),
    "/subjects/Other/versions/1?deleted=true": entry(OTHER),
    "/subjects/lib%2Fquote.proto/versions/1?deleted=true": entry(
        'syntax = "proto3"; message Quote { double mid = 2; }'
    ),
    "/subjects/..%2Fout.proto/versions/1?deleted=true": entry('syntax = "proto3";'),
}
IN_A_UNION = framed(1, avro([OTHER, TRADE], {"value": 10.5, "time": MS}))


@pytest.fixture
def registry(cleanup):
    return cleanup(JsonServer(ENTRIES))


@pytest.mark.parametrize(
    ("key", "name"),
    [(framed(2, b"\x06WTI"), "WTI"), (framed(3, avro("string", str(GUID))), str(GUID)), (b"WTI", "WTI")],
)
def test_avro_with_references_lax_defaults_and_framed_keys(registry, key, name):
    lax = framed(
        4, avro(avro_record("Lax", value="double", time="long", note="string"), {"value": 10.5, "time": MS, "note": ""})
    )
    garbage = b"{}", framed(1, b"\x02"), framed(5, b""), framed(5, b""), framed(99, b"")
    ticks, rejected, _ = decoded(
        {"format": "avro", "schema_registry": registry.url}, IN_A_UNION, lax, *garbage, key=key
    )
    assert (ticks, rejected) == ([(name, 10.5, NOON)] * 2, [("unreadable", None)] * 5)
    assert len(registry.requests) == len(set(registry.requests))


def test_a_schemas_guid_in_a_header(registry):
    kafka = {"format": "avro", "schema_registry": registry.url}
    headers = [("__value_schema_id", b"\1" + GUID.bytes)]
    assert decoded(kafka, avro(TRADE, {"value": 1, "time": MS}), headers=headers)[0] == [("ticks", 1, NOON)]


@pytest.mark.parametrize("status", [404, 400, 200, 503])
def test_only_the_registry_itself_can_say_that_there_is_no_such_schema(registry, status):
    registry.faults = [status]
    with pytest.raises(Unavailable, match=f"HTTP {status}"):
        decoded({"format": "avro", "schema_registry": registry.url}, IN_A_UNION)


def test_protobuf(registry):
    """The bytes are those of well-known messages whose fields have the same numbers and types."""
    number = struct_pb2.Value(number_value=10.5).SerializeToString()
    stamp = timestamp_pb2.Timestamp(seconds=MS // 1000)
    timed = b"\x1a" + bytes([stamp.ByteSize()]) + stamp.SerializeToString()
    kafka = {"format": "protobuf", "schema_registry": registry.url}
    inner = [framed(6, b"\x04\x02\x00" + body) for body in (number + timed, timed)]
    garbage = framed(6, b"\x02\x12"), framed(6, b"\x00\xff"), framed(6, b""), framed(7, b"\0"), framed(8, b"\0")
    assert decoded(kafka, *inner, *garbage)[:2] == (
        [("ticks", 10.5, NOON), ("ticks", 0, NOON)],
        [("unreadable", None)] * 5,
    )
    first = framed(6, b"\x00\x12" + bytes([len(number)]) + number)
    assert decoded(kafka | {"value_field": "quote.mid"}, first)[0][0][1] == 10.5


def test_on_a_broker_a_resting_order_raises_no_alert_and_check_shows_what_is_made_of_each(site):
    start = pd.Timestamp(ISO)
    prices = [f"{100 + number % 7 / 100}" for number in range(400)]
    matches = [
        {"type": "match", "price": price, "time": (start + pd.Timedelta(seconds=i)).isoformat()}
        for i, price in enumerate(prices)
    ]
    messages = [{"product_id": "A", "events": matches[first : first + 100]} for first in range(0, 400, 100)]
    messages += [
        {"product_id": "A", "events": [{"type": "open", "price": "50.00", "time": "2024-01-02"}]},
        {"type": "heartbeat"},
    ]
    site.broker.create(site.topic)
    site.feed([(None, as_bytes(each)) for each in messages])
    kafka = example("coinbase") | {"topics": [site.topic], "each": "events"}

    site.config(kafka | {"value_field": "prize"}, kind="price")
    wrong = site.command("check")
    assert (wrong.code, "there is no field 'prize' in a dict, which has type, price, time" in wrong.out) == (2, True)
    worker = site.worker(kafka, kind="price")
    shown = site.command("check").out
    assert all(
        words in shown
        for words in ("give 400 ticks; 0 rejected, 2 passed over", "tick: A = 100.06, at 2024-01-01 12:05:00")
    )
    site.catch_up()
    assert [each["tick"] for each in site.output("estimates")] == list(range(2, 401))
    assert ([each for each in site.output("alerts") if each["loss"] > 0.01], site.output("dead-letter")) == ([], [])
    assert "tailmon_passed_over_total 2.0" in httpx.get(f"{worker.url}/metrics").text


@pytest.mark.parametrize("format", ["avro", "protobuf"])
def test_on_a_broker_a_worker_waits_for_its_registry_and_passes_a_schema_that_it_cannot_use(site, registry, format):
    registry.faults = [503, 404]
    sound = (
        IN_A_UNION
        if format == "avro"
        else framed(6, b"\x04\x02\x00" + struct_pb2.Value(number_value=10.5).SerializeToString())
    )
    site.broker.create(site.topic)
    site.feed([(framed(2, b"\x06WTI"), body) for body in (sound, framed(5 if format == "avro" else 7, b"\0"), sound)])
    site.worker({"format": format, "schema_registry": registry.url})
    site.catch_up()
    assert [(each["key"], each["loss"]) for each in site.output("estimates")] == [("WTI", 10.5)] * 2
    assert [(each["offset"], each["detail"][:21]) for each in site.output("dead-letter")] == [
        (1, "cannot use the schema")
    ]


CONNECT_KEY = {"schema": {"type": "string"}, "payload": "A"}
ON_A_BROKER = {name: (example(name), CONNECT_KEY, messages) for name, messages in FEEDS.items()} | {
    "framed-json": ({}, framed(3, b'"A"'), [framed(1, as_bytes({"value": 10.5, "time": MS}))]),
    "uuid-key": ({"format": "avro"}, framed(3, avro("string", str(GUID))), [IN_A_UNION]),
}


@pytest.mark.parametrize("name", ON_A_BROKER)
def test_on_a_broker_each_feed_gives_its_one_tick(site, registry, name):
    kafka, key, messages = ON_A_BROKER[name]
    site.broker.create(site.topic)
    site.feed([(as_bytes(key), as_bytes(each)) for each in messages])
    site.worker(kafka | {"topics": [site.topic], "schema_registry": registry.url if "format" in kafka else None})
    site.catch_up()
    found = [(each["key"], each["loss"], pd.Timestamp(each["time"]).value) for each in site.output("estimates")]
    assert found == [(str(GUID) if name == "uuid-key" else "A", 10.5, NOON)]
    assert site.output("dead-letter") == []


@pytest.mark.parametrize("each", ["data", "."])
@pytest.mark.parametrize(
    "element",
    [
        b'{"s": "A", "p": 1.5, "t": 1704110400000}',
        b'{"s": 7, "p": "1.5", "t": "2024-01-01T12:00:00Z", "more": [1, {"p": 2}]}',
        b'{"s": "A", "p": 1.5, "t": null}',
        b'{"s": "A", "p": 1, "p": 2, "t": 1704110400}',
        b'{"s": "A", "p": true, "t": 1704110400}',
        b'{"s": "", "p": 1, "t": 1704110400}',
        b'{"s": ["A"], "p": 1, "t": 1704110400}',
        b'{"s": "A", "p": 1e999, "t": 1704110400}',
        b'{"s": "A", "p": 1, "t": 1704110400, "unread": 1e999}',
        b'{"s": "A", "p": 1, "t": 1704110400, "unread": "\xff"}',
        b'{"s": "A", "p": 1}',
        b"",
    ],
)
def test_a_list_of_ticks_gives_the_same_whatever_its_neighbours(each, element):
    kafka = {"each": each, "key_field": "s", "value_field": "p", "time_field": "t"}
    message = (b'{"data": [%s]}' if each == "data" else b"[%s]") % element
    ticks, rejected, passed_over = decoded(kafka, message)
    assert len(ticks) + len(rejected) + passed_over == 1
    assert decoded(kafka, message, b"broken") == (ticks, [*rejected, ("unreadable", None)], passed_over)
