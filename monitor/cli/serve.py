"""`tailmon serve`"""

import gc
import logging
from contextlib import closing

from monitor.cli import logs, terminal
from monitor.cli.flags import ESTIMATION, MEANING, SERVICE, STREAMING, ConfigFile, Flags, under, with_flags

log = logging.getLogger("monitor.cli")


@with_flags(SERVICE, MEANING, ESTIMATION, STREAMING)
def serve(flags: Flags, config_file: ConfigFile = None) -> None:
    """Run the alerting service and its dashboard: on ticks sent by HTTP, or on the output of Kafka workers."""
    stop = logs.stop_on_signals()
    from monitor.alerting.service import Service
    from monitor.alerting.web import server
    from monitor.engine.keys import compile_for
    from monitor.files.config import load_config

    logs.log_as_json()
    config = load_config(config_file, under("service", flags, SERVICE))
    token, monitors = server.token_for(config.service), None if config.kafka else config.monitors
    listener, url = server.listen(config.service)
    with listener, closing(Service(config.service, monitors)) as service:
        tasks = []
        if config.kafka:
            from monitor.kafka.connection import Connection
            from monitor.kafka.follower import Follower
            from monitor.kafka.topics import prepare_topics

            connection = Connection(config.kafka)
            prepare_topics(connection)
            takers = {
                config.kafka.topic("alerts"): service.take_alerts,
                config.kafka.topic("estimates"): service.take_estimates,
            }
            followers = [Follower(connection, topic, service.stored_offsets, take) for topic, take in takers.items()]
            service.troubles += [follower.trouble for follower in followers]
            tasks = [follower.run for follower in followers]
        else:
            compile_for(config.monitors)
        # A batch is many small objects and no cycles, and what exists by now will stay.
        gc.freeze()
        gc.set_threshold(200_000)
        if not service.receivers:
            log.warning("no receivers are configured, so incidents show on the dashboard alone")
        terminal.say(f"The dashboard is at {url}" + ("" if config.kafka else f" and ticks go to {url}v1/ticks"))
        server.serve(service, token, listener, tasks, stop)
