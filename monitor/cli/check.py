"""`tailmon check`"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import MEANING, SERVICE, Flags, under, with_flags

if TYPE_CHECKING:
    from monitor.settings.config import Config


@with_flags(SERVICE, MEANING)
def check(
    flags: Flags,
    config_file: Annotated[Path, typer.Option("--config", metavar="FILE", help="The TOML file to check.")],
) -> None:
    """Check a configuration, with its secrets, its files and its database. It sends and changes nothing."""
    from monitor.files.config import load_config

    config = load_config(config_file, under("service", flags, SERVICE) if flags.keys() & SERVICE else flags)
    for line in (*_monitors(config), *_kafka(config), *(_service(config) if "service" in config.given else ())):
        terminal.say(line)
    terminal.say(f"{config_file} is sound.", "bold")


def _monitors(config: "Config") -> Iterator[str]:
    from monitor.jobs.warm_start import load_history
    from monitor.stream.wording import method

    if config.kafka and "kind" not in config.given:
        yield "Monitors: none, since it names no kind. It will do for tailmon serve, but not for a worker."
        return
    for pattern, settings in (("", config.monitors.common), *config.monitors.by_pattern.items()):
        yield f"Monitors{f' of {pattern}' if pattern else ''}: {settings.meaning}; {method(settings)}."
    for history in load_history((config.kafka or config.service).history, config)[1]:
        yield from (history.describe(), *(f"Warning: {warning}" for warning in history.warnings()))


def _kafka(config: "Config") -> Iterator[str]:
    if config.kafka:
        from monitor.feeds.decoding import Decoder
        from monitor.kafka.connection import Connection

        Connection(config.kafka), Decoder(config.kafka)
        topics = ", ".join(config.kafka.topics) or config.kafka.topic_pattern or "no topic of ticks"
        brokers = ", ".join(config.kafka.brokers)
        yield f"Kafka: {topics} on {brokers}, as the group {config.kafka.group}. No broker was asked."


def _service(config: "Config") -> Iterator[str]:
    from monitor.alerting.delivery.post import Post
    from monitor.alerting.inspection import describe_database
    from monitor.alerting.web.server import token_for

    settings = config.service
    token, post = token_for(settings), Post(settings)
    yield f"Service: on {settings.host}:{settings.port}, {'with' if token else 'without'} a token."
    yield f"Database: {describe_database(settings, None if config.kafka else config.monitors)}."
    for each in settings.receivers:
        yield f"Receiver {each.name}: {each.type}, for {', '.join(each.keys)} from {each.min_severity} up."
    yield "To try the receivers, run tailmon notify." if post.receivers else "Receivers: none, so nobody will be paged."
    yield f"Heartbeat: every {settings.heartbeat_interval}." if post.heartbeat else "Heartbeat: none."
