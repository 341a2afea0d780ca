"""`tailmon check` tries a configuration, and prints what it finds as it goes."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import MEANING, SERVICE, Flags, under_if_used, with_flags
from monitor.errors import BrokerError, SettingsError

if TYPE_CHECKING:
    from monitor.settings.config import Config
    from monitor.settings.kafka import KafkaSettings


@with_flags(SERVICE, MEANING)
def check(
    flags: Flags,
    config_file: Annotated[Path, typer.Option("--config", metavar="FILE", help="The TOML file to check.")],
    offline: Annotated[bool, typer.Option("--offline", help="Ask no Kafka broker.")] = False,
) -> None:
    """Check a configuration, with its secrets, files, database and Kafka topics. It changes nothing."""
    from monitor.cli.config_file import load_config

    config = load_config(config_file, under_if_used("service", flags, SERVICE))
    _check_monitors(config)
    if "service" in config.given:
        _check_service(config)
    if config.kafka:
        _check_kafka(config.kafka, offline)
    terminal.say(f"{config_file} is sound.", "bold")


def _check_monitors(config: "Config") -> None:
    """Describe the settings of the keys and the books, and read the history that they would start from."""
    from monitor.books.matching import unused_multipliers
    from monitor.books.positions import Positions
    from monitor.jobs.warm_start import load_history
    from monitor.words.wording import method

    if config.kafka and "kind" not in config.given:
        terminal.say("Monitors: none, since it names no kind. It will do for tailmon serve, but not for a worker.")
        return
    for pattern, settings in (("", config.monitors.common), *config.monitors.by_pattern.items()):
        subject = f"Monitors of {pattern}" if pattern else "Monitors"
        terminal.say(f"{subject}: {settings.meaning}; {method(settings)}.")

    if config.kafka or "service" in config.given:
        config.monitors.check_live_books()
    for book in config.books:
        clock = f"every {book.every}" if book.every else "at each time"
        terminal.say(f"Book {book.name}: valued {clock}; {method(book.settings, is_book=True)}.")
        if not book.file:
            kept = [key for key in book.written.multipliers if book.may_hold(key)]
            for warning in unused_multipliers(Positions(book.accounts, book.written), kept):
                terminal.say(f"Warning: {warning}")

    history_files = config.kafka.history if config.kafka else config.service.history
    _, histories = load_history(history_files, config)
    for history in histories:
        terminal.say(history.describe())
        for warning in history.warnings():
            terminal.say(f"Warning: {warning}")


def _check_service(config: "Config") -> None:
    """Describe the service's address, database, receivers and heartbeat. Nothing is sent."""
    from monitor.alerting.delivery.dispatcher import Dispatcher
    from monitor.alerting.inspection import describe_database
    from monitor.alerting.web.server import token_for
    from monitor.incidents.calendars import calendar_warnings
    from monitor.settings.service import OFF

    settings = config.service
    token = token_for(settings)
    dispatcher = Dispatcher(settings)
    terminal.say(f"Service: on {settings.host}:{settings.port}, {'with' if token else 'without'} a token.")
    monitors = None if config.kafka else config.monitors
    terminal.say(f"Database: {describe_database(settings, monitors)}.")
    for receiver in settings.receivers:
        keys = ", ".join(receiver.keys)
        budget = settings.interest(receiver).pages_per_month
        often = "with no budget" if budget == OFF else f"with a budget of {budget:g} pages a month"
        terminal.say(f"Receiver {receiver.name}: {receiver.type}, for {keys} from {receiver.min_severity} up, {often}.")
    if settings.has_own_rarity(0):
        terminal.say("Budgets: they do not apply to breaches and falls, since warning_once_in is set.")
    for warning in calendar_warnings(settings.keyed.calendars(), time.time()):
        terminal.say(f"Warning: {warning}")
    if dispatcher.receivers:
        terminal.say("To try the receivers, run tailmon notify.")
    else:
        terminal.say("Receivers: none, so nobody will be paged.")
    terminal.say(f"Heartbeat: every {settings.heartbeat_interval}." if dispatcher.heartbeat else "Heartbeat: none.")


def _check_kafka(settings: "KafkaSettings", is_offline: bool) -> None:
    """Describe the input. Unless offline, also check a worker's permissions and decode the latest records."""
    from monitor.decoding.decoder import Decoder
    from monitor.kafka.client import permissions
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.client.start import input_partitions
    from monitor.kafka.tools.preview import preview

    # These are made even when offline, since making them checks their settings.
    connection = Connection(settings)
    decoder = Decoder(settings)
    topics = ", ".join(settings.topics) if settings.topics else settings.topic_pattern
    brokers = ", ".join(settings.brokers)
    terminal.say(f"Kafka: {topics or 'no topic of ticks'} on {brokers}, as the group {settings.group}.")
    if is_offline or not (settings.topics or settings.topic_pattern):
        return

    with connection.admin() as admin:
        lacks = list(permissions.lacks(connection, admin))
        if lacks:
            raise BrokerError(f"a worker would have {'; '.join(lacks)}")
        partitions = input_partitions(admin, settings)
        lines, has_ticks = preview(connection, decoder, partitions)
    existing_topics = {partition.topic for partition in partitions}
    for topic in sorted(set(settings.topics) - existing_topics):
        terminal.say(f"Warning: there is no topic {topic} yet.")
    for line in lines:
        terminal.say(line)
    if not has_ticks:
        raise SettingsError("none of these records gives a tick; see the fields in [kafka]")
