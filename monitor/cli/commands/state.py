"""`tailmon state`"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli import terminal
from monitor.cli.flags import AsJson, KafkaConfig
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.kafka.tools.state import State, Stored
    from monitor.settings.config import Config

state = typer.Typer(no_args_is_help=True, help="Look at the windows that Kafka workers have stored, and mend them.")

Key = Annotated[str, typer.Argument(metavar="KEY")]


@contextmanager
def _opened(config_file: Path) -> Iterator[tuple["State", "Config"]]:
    from monitor.cli.config_file import load_config
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.tools.state import State

    config = load_config(config_file, {"kafka": {}})
    assert config.kafka
    connection = Connection(config.kafka)
    with connection.explaining():
        yield State(connection, config.monitors), config


def _summary(stored: "Stored", key: str) -> dict[str, Any]:
    from monitor.clock import NO_TIME, iso_text

    assert stored.ledger
    stream = stored.ledger.keys[key][0]
    last = None if stream.clock.last_time == NO_TIME else iso_text(stream.clock.last_time)
    counts = {"ticks": stream.ticks, "losses_in_window": stream.measures.sample.n}
    return {"key": key, "partition": stored.name, "kind": stream.plan.settings.kind, **counts, "last_time": last}


def _warn_of(damaged: dict[str, str]) -> None:
    for name, cause in damaged.items():
        terminal.complain(f"The state of {name} is damaged: {cause}. Mend it with: tailmon state rebuild {name}", "red")


@state.command("list")
def list_keys(config_file: KafkaConfig, as_json: AsJson = False) -> None:
    """List the stored keys. Exits with 1 if a partition's state is damaged."""
    from monitor.report.tables import Grid

    keys, damaged = [], dict[str, str]()
    with _opened(config_file) as (own, _):
        for stored in own.partitions():
            keys += [_summary(stored, key) for key in sorted(stored.ledger.keys)] if stored.ledger else []
            damaged |= {stored.name: stored.damage} if stored.damage else {}
    if as_json:
        terminal.show_json({"version": 1, "keys": keys, "damaged": damaged})
    else:
        rows = [[f"{cell:,}" if isinstance(cell, int) else cell or "-" for cell in each.values()] for each in keys]
        header = ["key", "partition", "kind", "ticks", "in window", "last time"]
        terminal.show(Grid("Stored keys", header, rows, (0, 1, 2, 5), "" if rows else "There are none."))
    _warn_of(damaged)
    raise typer.Exit(int(bool(damaged)))


def _particulars(stored: "Stored", key: str) -> dict[str, Any]:
    assert stored.ledger
    summary, stream = _summary(stored, key), stored.ledger.keys[key][0]
    # A gap changes nothing, and gives the levels in force.
    rows = stored.ledger.keys.run_one(key, math.nan, stream.clock.last_time)
    levels = {
        plan.tail: {
            name: numbers[place]
            for name, place in plan.places.items()
            if math.isfinite(numbers[place]) and not name.startswith(("limit_", "breach_"))
        }
        for plan, numbers, _, _ in rows
        if not plan.span
    }
    return summary | {"in_force": levels, "settings": stream.plan.spelled_out}


@state.command()
def show(key: Key, config_file: KafkaConfig) -> None:
    """Print one key's counts, the levels now in force and its settings, as JSON."""
    found, damaged = [], dict[str, str]()
    with _opened(config_file) as (own, _):
        for stored in own.partitions():
            found += [_particulars(stored, key)] if stored.ledger and key in stored.ledger.keys else []
            damaged |= {stored.name: stored.damage} if stored.damage else {}
    _warn_of(damaged)
    if not found:
        raise InputError(f"no key {key!r} is stored; tailmon state list shows those that are")
    terminal.show_json({"version": 1, "windows": found})


@state.command()
def reset(key: Key, config_file: KafkaConfig) -> None:
    """Forget one key, which then starts afresh or from its history file. Stop the workers first."""
    with _opened(config_file) as (own, _):
        partitions = own.reset(key)
    if not partitions:
        raise InputError(f"no key {key!r} is stored; tailmon state list shows those that are")
    terminal.say(f"Forgot {key} on {', '.join(partitions)}.")


@state.command()
def rebuild(partition: Annotated[str, typer.Argument(metavar="TOPIC:NUMBER")], config_file: KafkaConfig) -> None:
    """Make a damaged partition's state again from the input that is left. No old alert is sent again."""
    from monitor.feeds.decoding import Decoder
    from monitor.jobs.warm_start import load_history
    from monitor.kafka.partitions.partition import Setup
    from monitor.words.wording import count

    with _opened(config_file) as (own, config), terminal.progress_bar("Rebuilding") as advance:
        assert config.kafka
        quiet = config.kafka.model_copy(update={"estimates": "none"})
        setup = Setup(quiet, config.monitors, Decoder(quiet), load_history(quiet.history, config)[0])
        keys, offsets = own.rebuild(partition, setup, advance)
    source = f"offsets {offsets.start:,} to {offsets.stop - 1:,}" if offsets else "no input, since none is left"
    terminal.say(f"Rebuilt {count(keys, 'key')} on {partition} from {source}. A running worker takes it up by itself.")
