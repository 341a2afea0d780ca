"""One partition with no network. A dict holds what it would have committed."""

import itertools
import json

from monitor.decoding.arrivals import Arrivals
from monitor.decoding.decoder import Decoder
from monitor.kafka.partitions.outgoing import Outgoing
from monitor.kafka.partitions.partition import Partition, Setup
from monitor.kafka.partitions.recovery import key_prefix
from monitor.settings.kafka import KafkaSettings
from monitor.settings.keyed import KeyedSettings
from monitor.storage.entries import Entries
from tests.support.kafka import record
from tests.support.streams import stream

LOSSES = stream("student", 1500).tolist()


def tick_decoder(settings):
    """Also checks that the quick way for usual records gives what the general way does."""
    decoder = Decoder(settings)
    general = Decoder(settings)
    general._may_be_usual = False

    def decode(record):
        arrivals = Arrivals()
        slowly = Arrivals()
        rejected = decoder.add([record], arrivals)
        assert (len(general.add([record], slowly)), slowly) == (len(rejected), arrivals)
        for each in rejected:
            raise each.rejection
        return arrivals.keys[0], arrivals.values[0], arrivals.times[0], arrivals.stamped[0]

    return decode


class Bench:
    def __init__(self, kafka=(), stored=None, history=(), **settings):
        self.history = dict(history)
        self.stored = stored or {}
        self.state_bytes = 0
        self.offsets = itertools.count()
        self.sent = {"estimates": [], "alerts": [], "dead-letter": []}
        self.restart(kafka, **settings)

    def restart(self, kafka=(), **settings):
        self.kafka = KafkaSettings.of({"estimates": "every", **dict(kafka)})
        setup = Setup(self.kafka, KeyedSettings(settings, {}), Decoder(self.kafka), self.history)
        self.partition = Partition(setup, ("ticks", 0), 0, Entries(key_prefix("tailmon", "ticks", 0), self.stored))

    def feed(self, records, stopping=False, lag=0):
        outgoing = Outgoing(self.kafka)
        if records:
            self.partition.receive(
                [record(key, value, next(self.offsets), *more) for key, value, *more in records], outgoing
            )
        self.partition.finish(outgoing, lag, stopping)
        for topic, value, key, _ in outgoing.records:
            if topic != "tailmon.state":
                self.sent[topic.removeprefix("tailmon.")].append(json.loads(value))
            elif value is None:
                del self.stored[key]
            else:
                assert len(value) < 1_000_000
                self.stored[key] = value
                self.state_bytes += len(value)

    def column(self, name, topic="estimates"):
        return [message[name] for message in self.sent[topic]]


NOON = 1_704_110_400
