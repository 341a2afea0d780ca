"""`tailmon check`"""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import MEANING, SERVICE, Flags, under, with_flags
from monitor.errors import BrokerError, SettingsError

if TYPE_CHECKING:
    from monitor.settings.config import Config


@with_flags(SERVICE, MEANING)
def check(
    flags: Flags,
    config_file: Annotated[Path, typer.Option("--config", metavar="FILE", help="The TOML file to check.")],
    offline: Annotated[bool, typer.Option("--offline", help="Ask no Kafka broker.")] = False,
) -> None:
    """Check a configuration, with its secrets, files, database and Kafka topics. It changes nothing."""
    from monitor.cli.config_file import load_config

    config = load_config(config_file, under("service", flags, SERVICE) if flags.keys() & SERVICE else flags)
    for line in chain(
        _monitors(config), _service(config) if "service" in config.given else (), _kafka(config, offline)
    ):
        terminal.say(line)
    terminal.say(f"{config_file} is sound.", "bold")


def _monitors(config: "Config") -> Iterator[str]:
    from monitor.jobs.warm_start import load_history
    from monitor.words.wording import method

    if config.kafka and "kind" not in config.given:
        yield "Monitors: none, since it names no kind. It will do for tailmon serve, but not for a worker."
        return
    for pattern, settings in (("", config.monitors.common), *config.monitors.by_pattern.items()):
        yield f"Monitors{f' of {pattern}' if pattern else ''}: {settings.meaning}; {method(settings)}."
    if config.kafka or "service" in config.given:
        config.monitors.check_live_books()
    for book in config.books:
        clock = f"every {book.every}" if book.every else "at each time"
        yield f"Book {book.name}: valued {clock}; {method(book.settings, is_book=True)}."
    for history in load_history((config.kafka or config.service).history, config)[1]:
        yield from (history.describe(), *(f"Warning: {warning}" for warning in history.warnings()))


def _kafka(config: "Config", is_offline: bool) -> Iterator[str]:
    if config.kafka is None:
        return
    from monitor.feeds.decoding import Decoder
    from monitor.kafka.client import permissions
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.client.start import input_partitions
    from monitor.kafka.tools.preview import preview

    settings, connection, decoder = config.kafka, Connection(config.kafka), Decoder(config.kafka)
    topics = ", ".join(settings.topics) or settings.topic_pattern or "no topic of ticks"
    yield f"Kafka: {topics} on {', '.join(settings.brokers)}, as the group {settings.group}."
    if is_offline or not (settings.topics or settings.topic_pattern):
        return
    with connection.admin() as admin:
        if lacks := list(permissions.lacks(connection, admin)):
            raise BrokerError(f"a worker would have {'; '.join(lacks)}")
        partitions = input_partitions(admin, settings)
        lines, has_ticks = preview(connection, decoder, partitions)
    missing = sorted(set(settings.topics) - {each.topic for each in partitions})
    yield from (f"Warning: there is no topic {topic} yet." for topic in missing)
    yield from lines
    if not has_ticks:
        raise SettingsError("none of these records gives a tick; see the fields in [kafka]")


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
