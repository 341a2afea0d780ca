"""The behaviours of kafka-python that shape the worker, each shown on the real broker.

They are faults of the library. If one of these tests fails under a new version, the worker's way round that fault
must be looked at again.
"""

import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import pytest
from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition, errors
from kafka.structs import ConsumerGroupMetadata
from studies.cluster import wait_until


@pytest.fixture
def producer(site):
    site.broker.create(site.topic, 2)
    site.feed([(b"a", b"1"), (b"a", b"2")], partition=0)
    made = site.broker.producer(transactional_id=site.group, request_timeout_ms=1000, max_block_ms=20_000)
    made.init_transactions()
    yield made
    made.close(timeout=0)


def joined(site, listener=None, **settings):
    consumer = site.broker.consumer(group_id=site.group, session_timeout_ms=1000, heartbeat_interval_ms=200, **settings)
    consumer.subscribe([site.topic], listener=listener)
    wait_until(lambda: consumer.poll(500), "the first records")
    return closing(consumer)


def offsets(site, **positions):
    return {TopicPartition(site.topic, int(name[1])): OffsetAndMetadata(at, "", -1) for name, at in positions.items()}


def commit(producer, positions, group):
    producer.begin_transaction()
    try:
        producer.send_offsets_to_transaction(positions, group)
    except errors.CommitFailedError:
        producer.abort_transaction()
        return False
    producer.commit_transaction()
    return True


def test_an_evicted_member_is_fenced_only_by_the_metadata_of_its_poll(site, producer):
    with joined(site, max_poll_interval_ms=1000) as consumer:
        at_poll = consumer.group_metadata()
        wait_until(lambda: consumer.group_metadata().generation_id < 0, "the eviction")
        assert consumer.assignment()
        wait_until(lambda: not commit(producer, offsets(site, p0=0), at_poll), "the broker to hear of it")
        assert commit(producer, offsets(site, p0=2), consumer.group_metadata())


def test_refused_offsets_leak_into_the_next_transaction(site, producer):
    with joined(site) as consumer:
        group = consumer.group_metadata()
        stale = ConsumerGroupMetadata(site.group, group.generation_id + 5, group.member_id)
        assert not commit(producer, offsets(site, p0=100, p1=200), stale)
        assert commit(producer, offsets(site, p1=150), group)
        assert consumer.committed(TopicPartition(site.topic, 0)) == 100


def test_a_failed_send_need_not_fail_the_commit(site, producer):
    producer.begin_transaction()
    producer.send(site.topic, b"3", partition=0)
    producer._wait_on_metadata = lambda *_: (_ for _ in ()).throw(errors.TopicAuthorizationFailedError())
    failed = producer.send("forbidden", b"4")
    producer.commit_transaction()
    assert failed.failed()
    assert len(site.broker.records(site.topic)) == 3


def test_a_commit_has_no_time_limit_while_the_broker_is_down(site, producer):
    def commit_or_fail():
        with suppress(errors.KafkaError):
            producer.commit_transaction()

    producer.begin_transaction()
    producer.send(site.topic, b"3").get(10)
    committing = threading.Thread(target=commit_or_fail, daemon=True)
    site.broker.do("kill")
    try:
        committing.start()
        committing.join(4)
        assert committing.is_alive()
    finally:
        site.broker.do("start")
    committing.join(30)


def test_a_deserializer_that_raises_stops_the_partition(site, producer):
    site.feed([(b"a", b"not json"), (b"a", b"5")], partition=0)
    program = f"""
from kafka import KafkaConsumer
from kafka.serializer import JsonSerializer
consumer = KafkaConsumer({site.topic!r}, bootstrap_servers={site.broker.address!r},
                         auto_offset_reset="earliest", value_deserializer=JsonSerializer())
while True:
    try:
        for records in consumer.poll(200).values():
            print(*[record.value for record in records], flush=True)
    except ValueError:
        print("raised", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) as reader:
        try:
            assert [reader.stdout.readline(), reader.stdout.readline()] == ["1 2\n", "raised\n"]
            time.sleep(1.5)
        finally:
            reader.kill()
        assert "5" not in reader.stdout.read()


def test_listeners_run_on_another_thread_and_a_rebalance_does_not_rewind(site, producer):
    threads = []

    class Listener(ConsumerRebalanceListener):
        def on_partitions_revoked(self, _):
            pass

        def on_partitions_assigned(self, _):
            threads.append(threading.current_thread())

    first = TopicPartition(site.topic, 0)
    with joined(site, Listener()) as consumer:
        consumer.pause(first)
        before = len(threads)
        consumer._coordinator.request_rejoin()
        wait_until(lambda: not consumer.poll(500) and len(threads) > before, "the rebalance")
        assert threading.current_thread() not in threads
        assert (consumer.position(first), first in consumer.paused()) == (2, True)
