import json

import httpx
import pandas as pd
import pytest
from studies.cluster import wait_until

from monitor import Book
from tests.books.test_live import assert_same, expected
from tests.support.books import PRICES, TRADED, WORLD, WORLD_PRICES, settings, ticks
from tests.support.markets import POSITIONS
from tests.support.service import everything, start_service


def test_a_book_spans_partitions_takes_positions_from_a_topic_and_outlives_its_worker(site, cleanup):
    def feed(prices):
        for partition, leg in enumerate("ABC"):
            site.feed([(leg.encode(), json.dumps(each).encode()) for each in ticks(prices, leg)], partition)

    def settle():
        site.catch_up()
        for topic in ("positions", "books"):
            site.broker.wait_for_group(site.group, f"{site.group}.{topic}")

    def rows():
        return [each for each in site.output("estimates") if each["key"] == "desk"]

    site.broker.create(site.topic, 3)
    feed(PRICES[:350])
    worker = site.worker(**settings(wait="1h"))
    settle()
    trade = {"book": "desk", "time": PRICES.index[399].isoformat(), "positions": TRADED}
    wrong = [trade | {"book": "other"}, trade | {"positions": {"Z": 1}}, trade | {"tiem": 1}]
    site.broker.send(f"{site.group}.positions", [(None, json.dumps(each).encode()) for each in (*wrong, trade)])
    settle()
    worker.stop()
    feed(PRICES[350:])
    worker = site.worker({"topics": None, "topic_pattern": f"{site.group}.*"}, **settings(wait="1h"))
    settle()
    assert_same(rows(), expected(traded_at=400))
    assert [each["reason"] for each in site.output("dead-letter")] == ["bad_key", "bad_key", "unreadable"]
    assert all(each["legs"] for each in site.output("alerts") if each["key"] == "desk")

    client = cleanup(httpx.Client(base_url=cleanup(start_service(site.folder / "site.toml")).url))
    last = rows()[-1]
    wait_until(lambda: [each["valued"] for each in everything(client, "/v1/books")] == [last["time"]], "the book")
    (book,) = everything(client, "/v1/books")
    (key,) = everything(client, "/v1/keys", key="desk")
    peer = Book(POSITIONS, every="1min")
    peer.update_many(PRICES[:400])
    peer.set_positions(TRADED)
    peer.update_many(PRICES[400:])
    assert (book["positions"], book["contributions"]["0.99"]) == (
        {"A": -500, "C": 40},
        pytest.approx(dict(peer.contributions(0.99))),
    )
    judged = [each["breach_0.99"] for each in rows() if each["limit_0.99"] is not None]
    assert (key["held"][0]["ticks"], key["held"][0]["breaches"]) == (len(judged), sum(judged))

    worker.stop()
    assert site.command("state", "rebuild", f"{site.group}.books:0").code == 0
    site.worker(**settings(wait="1s"))
    wait_until(lambda: len(rows()) == len(PRICES) - 1, "the last valuation to be overdue")
    assert rows()[-1]["loss"] == pytest.approx(-PRICES.diff().iloc[-1] @ list(TRADED.values()))


def test_currencies_units_and_a_price_below_zero_pass_through_the_topics(site):
    prices = WORLD_PRICES.assign(oil=PRICES["A"] - PRICES["A"].median())
    positions = WORLD | {"oil": {"amount": 30, "moves": "absolute"}}
    traded = {"Paris": {"amount": 0.5, "unit": "weight"}, "oil": -20}
    trades = [
        {"book": "desk", "positions": {"Paris": {"amount": 1, "currency": "CHF"}}},
        {"book": "desk", "time": prices.index[399].isoformat(), "positions": traded},
    ]
    site.broker.create(site.topic, 2)
    site.worker(**settings(positions=positions, currency="USD", capital=1e5, wait="1h"))
    site.catch_up()
    site.broker.send(f"{site.group}.positions", [(b"desk", json.dumps(each).encode()) for each in trades])
    site.broker.wait_for_group(site.group, f"{site.group}.positions")
    site.feed([(each["key"].encode(), json.dumps(each).encode()) for each in ticks(prices, prices.columns)])
    site.catch_up()
    site.broker.wait_for_group(site.group, f"{site.group}.books")

    peer = Book(positions, "USD", 1e5, every="1min")
    before = peer.update_many(prices[:400])
    peer.set_positions(traded)
    rows = [each for each in site.output("estimates") if each["key"] == "desk"]
    assert_same(rows, pd.concat([before, peer.update_many(prices[400:])])[1:])
    (letter,) = site.output("dead-letter")
    assert "needs 'CHFUSD'" in letter["detail"]
