"""`tailmon publish` sends a history file to a Kafka topic."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import KAFKA, MEANING, READING, ConfigFile, Flags, under, with_flags
from monitor.errors import SettingsError


@with_flags(KAFKA, READING, {"kind": MEANING["kind"]})
def publish(
    flags: Flags,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The history; - for standard input.")],
    key: Annotated[
        str | None, typer.Option(metavar="NAME", help="The series' key. Default: its column's name.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(min=0.001, metavar="N", help="Ticks a second. Default: all at once.")
    ] = None,
    config_file: ConfigFile = None,
) -> None:
    """Feed a history file into a Kafka topic, as it is, oldest first."""
    from monitor.cli.config_file import load_config
    from monitor.files.history import History
    from monitor.jobs.warm_start import named_pieces
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.tools.publish import publish as send
    from monitor.words.wording import count

    config = load_config(config_file, under("kafka", flags, KAFKA))
    settings = config.kafka
    if settings is None or len(settings.topics) != 1 or settings.format != "json":
        raise SettingsError("name the one topic to publish to with --topic; the ticks are written as JSON")
    if settings.each or settings.only or settings.bid_field or settings.decimal_scale is not None:
        raise SettingsError(
            "publish writes one plain tick a message, which a worker with these settings would not read"
        )
    topic = settings.topics[0]

    kind_of = config.kind_of if "kind" in config.given else _no_kind
    with History(file, config.reading, kind_of) as history:
        pieces = named_pieces(history, key)
    terminal.tell_what_was_read([history], as_json=False)
    with terminal.progress_bar("Publishing") as advance:
        sent = send(Connection(settings), topic, pieces, rate, advance)

    if len(pieces) == 1:
        only_key = pieces[0].key
        keys = repr(only_key)
        better_name = history.plain_name(only_key)
        if key is None and better_name != only_key:
            warning = f"Warning: people will see the key {keys}. To name it, give --key {better_name!r}."
            terminal.complain(warning, "yellow")
    else:
        keys = count(len(pieces), "key")
    terminal.say(f"Published {count(sent, 'tick')} for {keys} to {topic}.")


def _no_kind(key: str) -> tuple[None, bool]:
    """Stand in for `Config.kind_of` when no kind is given: a key has none, and its differences are not taken."""
    return None, False
