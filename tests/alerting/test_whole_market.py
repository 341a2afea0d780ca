"""A crash and a dead feed of 200 keys, through real processes that are killed on the way."""

import json
import time

import httpx
import pandas as pd
import pytest
from studies.cluster import free_address, wait_until, write_toml

from tests.support.markets import as_prices, whole_market, with_crash
from tests.support.service import everything, start_service

CALM = 400
SILENT_AFTER = 12


@pytest.fixture(params=["http", "kafka"])
def way(request, tmp_path, hook):
    """The service's configuration, and a function that sends it rows of prices."""
    address = free_address()
    table = {"group_wait": "200ms", "silent_after": f"{SILENT_AFTER}s", "receivers": [hook.settings(timeout="10s")]}

    def ticks_in(prices):
        return [(key, moment.isoformat(), value) for (moment, key), value in prices.stack().items()]

    if request.param == "http":

        def post(prices):
            for start in range(0, len(prices), 200):
                body = [{"key": key, "time": at, "value": value} for key, at, value in ticks_in(prices[start:][:200])]
                httpx.post(f"http://{address}/v1/ticks", json=body, timeout=60).raise_for_status()

        return write_toml(tmp_path / "c.toml", {"kind": "price", "service": table}), address, post

    site = request.getfixturevalue("site")
    site.broker.create(site.topic, 3)
    site.worker({"estimates": "latest"}, kind="price", service=table)

    def produce(prices):
        site.feed(
            [(key.encode(), json.dumps({"time": at, "value": value}).encode()) for key, at, value in ticks_in(prices)]
        )
        site.catch_up()

    return site.folder / "site.toml", address, produce


@pytest.mark.slow
def test_each_is_one_episode_of_at_most_three_pages_across_a_kill(way, hook, cleanup):
    config, address, send = way
    returns = whole_market(200, CALM + 20, end=pd.Timestamp.now("UTC").floor("min"))
    prices = as_prices(with_crash(returns, CALM))
    service = cleanup(start_service(config, address))
    client = cleanup(httpx.Client(base_url=service.url))

    def pages(is_silence):
        distinct = {each["id"]: each for each in hook.accepted}.values()  # a repeat has the same id
        return [each for each in distinct if (each["episodes"][0]["kind"] == "silent_feed") == is_silence]

    def kill_and_start():
        service.close()
        return cleanup(start_service(config, address))

    send(prices[:CALM])
    for minute in range(CALM, len(prices)):
        send(prices[minute : minute + 1])
        time.sleep(0.3)
        if minute == CALM + 4:
            service = kill_and_start()
    wait_until(lambda: pages(is_silence=True), "word of the dead feed")
    service = kill_and_start()
    wait_until(lambda: len(everything(client, "/v1/incidents", kind="silent_feed")) == 200, "every silence")
    wait_until(lambda: pages(is_silence=True)[-1]["title"].startswith("[critical]"), "the dead feed to be critical")
    time.sleep(2)  # for any page that should not come

    episodes = everything(client, "/v1/episodes")
    assert [(each["severity"], each["key_count"]) for each in episodes] == [("critical", 200)] * 2
    for episode, own in zip(episodes, (pages(is_silence=True), pages(is_silence=False)), strict=True):
        assert 1 <= len(own) <= 3
        assert {each["episodes"][0]["id"] for each in own} == {episode["id"]}
