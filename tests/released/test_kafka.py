"""Today's worker takes over from a released one in mid-stream, on a real broker."""

import json
from contextlib import closing
from types import SimpleNamespace

import httpx
import pandas as pd
import pytest
from studies.cluster import wait_until

from tests.released import feeds, shapes
from tests.released.agreement import ROUNDING, assert_holds, assert_rows_agree
from tests.released.programs import library
from tests.support.kafka import Site, ticks
from tests.support.released import call

BURST = 150
BURSTS = 8
OLD_BURSTS = 4
PATTERNS = {"both": {"tail": "both", "window": "15d"}, "plain": {"filter": "none", "k": "auto"}}
SETTINGS = {"kind": "price", "filter": "ewma", "window": 500, "keys": PATTERNS}
PARTITION_OF = {"a": 0, "both": 0, "b": 1, "plain": 1}
STREAMS = {key: feeds.prices(BURST * BURSTS, seed) for seed, key in enumerate(PARTITION_OF)}
TOPICS = ["estimates", "alerts", "dead-letter"]


def send_burst(site, number):
    """Each partition also gets one record that is no tick."""
    with closing(site.broker.producer()) as producer:
        sent = [producer.send(site.topic, b"no tick", b"a", partition=partition) for partition in (0, 1)]
        for key, partition in PARTITION_OF.items():
            for time, value in STREAMS[key][number * BURST : (number + 1) * BURST].items():
                tick = json.dumps({"time": time.isoformat(), "value": value})
                sent.append(producer.send(site.topic, tick.encode(), key.encode(), partition=partition))
        for future in sent:
            future.get(60)


def run_burst(site, number):
    send_burst(site, number)
    site.catch_up()


def start(site, code, settings):
    worker = site.worker(env=code.env, **settings)
    wait_until(lambda: worker.answers("/readyz"), "the worker to compile and join", 300)
    return worker


def observe(site, worker):
    messages = {name: site.broker.messages(f"{site.group}.{name}") for name in TOPICS}
    return SimpleNamespace(messages=messages, metrics=httpx.get(f"{worker.url}/metrics").text)


def kinds_of_state(site):
    latest = {record.key: record.value for record in site.broker.records(f"{site.group}.state")}
    return {tuple(json.loads(key)[2:4]) for key, value in latest.items() if value is not None}


def after_a_kill(site, old, start_new):
    send_burst(site, OLD_BURSTS)
    old.close()  # with that burst in hand
    new = start_new()
    run_burst(site, OLD_BURSTS + 1)
    return new


def side_by_side(site, old, start_new):
    new = start_new()
    wait_until(lambda: any(len(each["partitions"]) == 1 for each in new.events("assigned")), "a partition each")
    run_burst(site, OLD_BURSTS)
    send_burst(site, OLD_BURSTS + 1)
    assert old.stop() == 0
    site.catch_up()
    return new


@pytest.fixture(scope="module", params=[after_a_kill, side_by_side])
def upgrade(request, release, today, as_released, broker, tmp_path_factory):
    with closing(Site(broker, tmp_path_factory.mktemp("upgrade"))) as site:
        broker.create(site.topic, 2)
        old = start(site, release, SETTINGS)
        for number in range(OLD_BURSTS):
            run_burst(site, number)
        before = observe(site, old)
        state = kinds_of_state(site)
        new = request.param(site, old, lambda: start(site, today, as_released | SETTINGS))
        counts = {name: len(messages) for name, messages in observe(site, new).messages.items()}
        for number in range(OLD_BURSTS + 2, BURSTS):
            run_burst(site, number)
        after = observe(site, new)
        # Some fields are sent only during a warm-up, so today's worker needs a new key too.
        site.feed(ticks([100, 101], key="newcomer"), partition=0)
        site.catch_up()
        at_the_end = observe(site, new)
    # The output topics have one partition, so these come from today's worker alone.
    latest = {name: messages[counts[name] :] for name, messages in at_the_end.messages.items()}
    return SimpleNamespace(before=before, state=state, after=after, latest=latest)


@pytest.fixture(scope="module")
def unbroken(release):
    return call(release, library.run_afresh, {"": (SETTINGS, STREAMS)})[""]


def test_the_released_worker_leaves_snapshots_and_a_journal(upgrade):
    assert upgrade.state >= {(partition, kind) for partition in (0, 1) for kind in ("key", "journal")}


def test_the_estimates_are_those_of_an_unbroken_run(upgrade, unbroken):
    messages = pd.DataFrame(upgrade.after.messages["estimates"])
    assert set(messages["key"]) == set(STREAMS)
    for key, replay in unbroken.items():
        for tail, expected in replay["estimates"].groupby("tail"):
            rows = messages[(messages["key"] == key) & (messages["tail"] == tail)]
            expected = expected[1:]
            assert rows["tick"].tolist() == list(range(2, BURST * BURSTS + 1))  # an opening price has no row
            assert pd.to_datetime(rows["time"]).tolist() == expected.index.tolist()
            rows = rows[expected.columns].astype(expected.dtypes).set_axis(expected.index)
            assert_rows_agree(rows, expected, place=f"{key} {tail}")


def test_the_alerts_are_those_of_an_unbroken_run(upgrade, unbroken):
    alerts = sorted(upgrade.after.messages["alerts"], key=lambda each: each["tick"])
    for key, replay in unbroken.items():
        assert_holds([each for each in alerts if each["key"] == key], replay["alerts"], key, ROUNDING)


def test_each_bad_record_is_set_aside_once(upgrade):
    places = [(each["partition"], each["offset"]) for each in upgrade.after.messages["dead-letter"]]
    assert len(places) == len(set(places)) == 2 * BURSTS


@pytest.mark.parametrize("topic", TOPICS)
def test_messages_keep_their_fields(upgrade, topic):
    assert upgrade.before.messages[topic]
    shapes.assert_none_lost(shapes.fields(upgrade.latest[topic]), shapes.fields(upgrade.before.messages[topic]))


def test_every_metric_is_still_there(upgrade):
    shapes.assert_none_lost(shapes.metrics(upgrade.after.metrics), shapes.metrics(upgrade.before.metrics))
