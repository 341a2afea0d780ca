"""`tailmon serve` starts the alerting service, and joins it to Kafka if the configuration names that."""

import functools
import gc
import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

from monitor.cli import logs, terminal
from monitor.cli.flags import ESTIMATION, MEANING, PAGING, SERVICE, STREAMING, ConfigFile, Flags, under, with_flags

if TYPE_CHECKING:
    from monitor.alerting.service import Service
    from monitor.settings.config import Config
    from monitor.settings.kafka import KafkaSettings

log = logging.getLogger("monitor.cli")

_NEED_A_RESTART = ("host", "port", "database", "token_env", "public_url")


@with_flags(SERVICE, PAGING, MEANING, ESTIMATION, STREAMING)
def serve(flags: Flags, config_file: ConfigFile = None) -> None:
    """Run the alerting service and its dashboard: on ticks sent by HTTP, or on the output of Kafka workers."""
    # The signals are caught first, since the imports are slow.
    stop = logs.stop_on_signals()
    reloads = logs.Reloads()

    from monitor.alerting.service import Service
    from monitor.alerting.web import server
    from monitor.books.compiling import prepare_books
    from monitor.cli.config_file import load_config
    from monitor.engine.keys import compile_for
    from monitor.incidents.calendars import calendar_warnings
    from monitor.incidents.habits import compile_signs
    from monitor.jobs.warm_start import logged_history

    logs.log_as_json()
    flags = under("service", flags, SERVICE | PAGING)
    config = load_config(config_file, flags)
    token = server.token_for(config.service)
    monitors = None if config.kafka else config.monitors  # with Kafka, the workers hold the monitors
    history = {}
    if monitors:
        history = logged_history(config.service.history, config)
        prepare_books(monitors)

    listener, url = server.listen(config.service)
    with listener, closing(Service(config.service, monitors)) as service:
        tasks = _followers(config.kafka, service) if config.kafka else []
        compile_signs()
        if monitors:
            compile_for(monitors)
            service.start_from(history)
            history.clear()
        # A batch is many small objects and no cycles, and what exists by now will stay.
        gc.freeze()
        gc.set_threshold(200_000)
        for warning in calendar_warnings(config.service.keyed.calendars(), time.time()):
            log.warning("a calendar runs out", extra={"cause": warning})
        if not config.service.receivers:
            log.warning("no receivers are configured, so incidents show on the dashboard alone")
        if config.kafka:
            terminal.say(f"The dashboard is at {url}")
        else:
            terminal.say(f"The dashboard is at {url} and ticks go to {url}v1/ticks")

        def reload() -> list[str]:
            return _reconfigure(service, config, load_config(config_file, flags))

        tasks.append(functools.partial(reloads.run, reload))
        server.serve(service, token, listener, tasks, stop)


def _reconfigure(service: "Service", at_start: "Config", new: "Config") -> list[str]:
    """Give a running service a new configuration, and return the changed settings that need a restart."""
    from monitor.books.compiling import prepare_books
    from monitor.engine.keys import compile_for
    from monitor.jobs.warm_start import logged_history

    monitors = None
    history = {}
    if not at_start.kafka:
        history = logged_history(new.service.history, new)
        monitors = new.monitors
        compile_for(monitors)
        prepare_books(monitors)
    kept = {name: getattr(at_start.service, name) for name in _NEED_A_RESTART}
    service.reconfigure(new.service.model_copy(update=kept), monitors)
    service.start_from(history)

    need_a_restart = [name for name, value in kept.items() if getattr(new.service, name) != value]
    if new.kafka != at_start.kafka:
        need_a_restart.append("[kafka]")
    return need_a_restart


def _followers(kafka: "KafkaSettings", service: "Service") -> list[Callable[[threading.Event], None]]:
    """Return the tasks that carry the workers' alerts, estimates and dead letters to the service."""
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.client.topics import prepare_topics
    from monitor.kafka.follower import Follower

    connection = Connection(kafka)
    prepare_topics(connection)
    takers = {kafka.topic("alerts"): service.take_alerts, kafka.topic("estimates"): service.take_estimates}
    followers = [Follower(connection, topic, service.stored_offsets, take) for topic, take in takers.items()]
    service.checks += [follower.trouble for follower in followers]
    # Old rejections are no news, and a service that may not read them still does its job.
    rejects = Follower(connection, kafka.topic("dead_letter"), None, service.take_dead_letters)
    return [follower.run for follower in (*followers, rejects)]
