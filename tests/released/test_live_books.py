"""Today's service and worker take over a live book from a release, with a trade behind it and a leg still awaited."""

import json
from contextlib import closing, contextmanager
from types import SimpleNamespace

import httpx
import pytest
from studies.cluster import Command, free_address, wait_until, write_toml

from tests.released import shapes
from tests.released.agreement import assert_holds, with_released_filter, without_tgv
from tests.released.programs import library
from tests.support.books import PRICES, TRADED, settings, ticks
from tests.support.kafka import Site
from tests.support.markets import POSITIONS
from tests.support.released import call
from tests.support.service import everything

SETTINGS = with_released_filter(settings(wait="1h"))
TRADE = 400
UPGRADE = 450  # how many prices come before each
# At the upgrade each leg has come to another point, so the book is waiting for C.
CUTS = {"A": UPGRADE + 20, "B": UPGRADE + 10, "C": UPGRADE}


def between_the_trade_and_the_upgrade(leg):
    return ticks(PRICES[TRADE : CUTS[leg]], leg)


def after_the_upgrade(leg):
    return ticks(PRICES[CUTS[leg] :], leg)


@pytest.fixture(scope="module")
def unbroken(later_release):
    """The release's rows for the same prices and the same trade."""
    book = {"positions": POSITIONS, "every": "1min"}
    return call(later_release, library.run_book_with_a_trade, book, PRICES[:TRADE], TRADED, PRICES[TRADE:])[1:]


def assert_unbroken(rows, unbroken):
    assert len(rows) == len(unbroken)
    for name in unbroken.filter(regex="^(loss|limit|var|cvar|xes)"):
        found = [float("nan") if row[name] is None else row[name] for row in rows]
        assert_holds(found, unbroken[name].tolist(), name)


@contextmanager
def serving(code, folder, more_settings):
    table = {"service": {"database": str(folder / "db")}}
    config = write_toml(folder / "service.toml", more_settings | SETTINGS | table)
    address = free_address()
    arguments = "serve", "--config", config, "--port", address.partition(":")[2]
    with closing(Command(folder, address, *arguments, env=code.env)) as command:
        wait_until(lambda: command.answers("/healthz"), "the service", 300)
        with httpx.Client(base_url=command.url, timeout=60) as client:
            yield client
        assert command.stop() == 0


@pytest.mark.xdist_group("released")
def test_in_the_service(later_release, today, as_later_released, unbroken, tmp_path):
    def post(client, some_ticks):
        assert client.post("/v1/ticks", json=some_ticks).raise_for_status().json()["rejected"] == []

    with serving(later_release, tmp_path, {}) as client:
        post(client, ticks(PRICES[:TRADE]))
        client.put("/v1/books/desk/positions", json={"positions": TRADED}).raise_for_status()
        for leg in CUTS:
            post(client, between_the_trade_and_the_upgrade(leg))
        released_books = everything(client, "/v1/books")
    with serving(today, tmp_path, as_later_released) as client:
        assert_holds(everything(client, "/v1/books"), without_tgv(released_books))
        for leg in CUTS:
            post(client, after_the_upgrade(leg))
        assert_unbroken(everything(client, "/v1/history", key="desk", limit=1000), unbroken)


def feed(site, ticks_of):
    """Each leg has a partition of its own."""
    for partition, leg in enumerate(CUTS):
        site.feed([(leg.encode(), json.dumps(each).encode()) for each in ticks_of(leg)], partition)


def settle(site):
    wait_until(lambda: site.running[-1].answers("/readyz"), "the worker to compile and join", 300)
    site.catch_up()
    for topic in ("positions", "books"):
        site.broker.wait_for_group(site.group, f"{site.group}.{topic}")


def of_the_book(site, topic):
    return [each for each in site.broker.messages(f"{site.group}.{topic}") if each["key"] == "desk"]


@pytest.fixture(scope="module")
def on_kafka(later_release, today, as_later_released, broker, tmp_path_factory):
    with closing(Site(broker, tmp_path_factory.mktemp("book"))) as site:
        broker.create(site.topic, len(CUTS))
        feed(site, lambda leg: ticks(PRICES[:TRADE], leg))
        old = site.worker(env=later_release.env, **SETTINGS)
        settle(site)
        trade = {"book": "desk", "time": PRICES.index[TRADE - 1].isoformat(), "positions": TRADED}
        broker.send(f"{site.group}.positions", [(None, json.dumps(trade).encode())])
        settle(site)
        feed(site, between_the_trade_and_the_upgrade)
        settle(site)
        assert old.stop() == 0
        released = {topic: of_the_book(site, topic) for topic in ("estimates", "alerts")}

        feed(site, after_the_upgrade)
        site.worker(env=today.env, **as_later_released | SETTINGS)
        settle(site)
        return SimpleNamespace(released=released, at_end={topic: of_the_book(site, topic) for topic in released})


def test_on_kafka(on_kafka, unbroken):
    assert TRADE < len(on_kafka.released["estimates"]) < len(unbroken)
    assert_unbroken(on_kafka.at_end["estimates"], unbroken)


def fields_of(messages):
    """The names in `legs` are data, and not fields."""
    return shapes.fields(
        [each | {"legs": list(each["legs"].values())} if "legs" in each else each for each in messages]
    )


@pytest.mark.parametrize("topic", ["estimates", "alerts"])
def test_a_books_messages_keep_their_fields(on_kafka, topic):
    released = on_kafka.released[topic]
    todays = on_kafka.at_end[topic][len(released) :]
    # Today's worker sees no warm-up here; test_kafka.py compares the fields of one.
    past_the_warm_up = [each for each in released if "warmup_ticks" not in each]
    shapes.assert_none_lost(fields_of(todays), fields_of(past_the_warm_up))
