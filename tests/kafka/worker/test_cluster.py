"""Three brokers. `scripts/chaos` does the same at length."""

from contextlib import closing

import pytest
from studies import kafka_failover
from studies.cluster import Broker, wait_until

from tests.support.kafka import Site
from tests.support.needs import program


@pytest.mark.slow
def test_a_worker_commits_again_soon_after_its_coordinator_is_killed(tmp_path):
    program("java"), program("mvn")
    with closing(Broker(tmp_path / "brokers", brokers=3)) as cluster, closing(Site(cluster, tmp_path)) as site:
        assert kafka_failover.pauses_on(cluster, tmp_path, 1)[0] <= kafka_failover.LONGEST_PAUSE
        worker = site.worker({"replication_factor": 1, "brokers": cluster.addresses})
        wait_until(lambda: worker.events("the state has one replica"), "the warning")
