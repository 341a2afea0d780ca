"""`tailmon state` lists, shows, resets and rebuilds what Kafka workers have stored."""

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
    from monitor.engine.definitions.plan import Plan
    from monitor.kafka.tools.state import State, Stored
    from monitor.report.tables import Grid
    from monitor.settings.config import Config

state = typer.Typer(no_args_is_help=True, help="Look at the windows that Kafka workers have stored, and mend them.")

Key = Annotated[str, typer.Argument(metavar="KEY")]


@contextmanager
def _opened(config_file: Path) -> Iterator[tuple["State", "Config"]]:
    """Connect to the workers' stored state. Within the block, Kafka's errors become plain messages."""
    from monitor.cli.config_file import load_config
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.tools.state import State

    config = load_config(config_file, {"kafka": {}})
    assert config.kafka
    connection = Connection(config.kafka)
    with connection.explaining():
        yield State(connection, config.monitors), config


def _summary(stored: "Stored", key: str) -> dict[str, Any]:
    """Return a stored key's place, kind and counts, which are read from its first stream."""
    from monitor.clock import NO_TIME, iso_text

    assert stored.ledger
    stream = stored.ledger.keys[key][0]
    last_time = stream.clock.last_time
    return {
        "key": key,
        "partition": stored.name,
        "kind": stream.plan.settings.kind,
        "ticks": stream.ticks,
        "losses_in_window": stream.measures.sample.n,
        "last_time": None if last_time == NO_TIME else iso_text(last_time),
    }


def _particulars(stored: "Stored", key: str) -> dict[str, Any]:
    """Return a stored key's summary, with the levels in force for each tail and its settings."""
    assert stored.ledger
    summary = _summary(stored, key)
    stream = stored.ledger.keys[key][0]
    # A gap changes nothing, and gives the levels in force.
    rows = stored.ledger.keys.run_one(key, math.nan, stream.clock.last_time)
    in_force = {}
    for plan, numbers, _, _ in rows:
        if not plan.span:  # a stream of bars has a span, and is left out
            in_force[plan.tail] = _estimates_in(numbers, plan)
    return summary | {"in_force": in_force, "settings": stream.plan.spelled_out}


def _estimates_in(numbers: list[float], plan: "Plan") -> dict[str, float]:
    """Return a row's finite numbers by their columns' names, without the limits and the breaches."""
    estimates = {}
    for name, place in plan.places.items():
        if math.isfinite(numbers[place]) and not name.startswith(("limit_", "breach_")):
            estimates[name] = numbers[place]
    return estimates


def _keys_grid(summaries: list[dict[str, Any]]) -> "Grid":
    from monitor.report.tables import Grid

    def shown(cell: int | str | None) -> str:
        if isinstance(cell, int):
            return f"{cell:,}"
        return cell or "-"

    header = ["key", "partition", "kind", "ticks", "in window", "last time"]
    rows = [list(map(shown, summary.values())) for summary in summaries]
    return Grid("Stored keys", header, rows, word_columns=(0, 1, 2, 5), note="" if rows else "There are none.")


def _no_such_key(key: str) -> InputError:
    return InputError(f"no key {key!r} is stored; tailmon state list shows those that are")


def _warn_of(damaged: dict[str, str]) -> None:
    """Say how to mend each damaged partition. `damaged` has the causes, by the partitions' names."""
    for name, cause in damaged.items():
        terminal.complain(f"The state of {name} is damaged: {cause}. Mend it with: tailmon state rebuild {name}", "red")


@state.command("list")
def list_keys(config_file: KafkaConfig, as_json: AsJson = False) -> None:
    """List the stored keys. Exits with 1 if a partition's state is damaged."""
    summaries = []
    damaged = {}
    with _opened(config_file) as (workers_state, _):
        for stored in workers_state.partitions():
            if stored.ledger:
                summaries += [_summary(stored, key) for key in sorted(stored.ledger.keys)]
            if stored.damage:
                damaged[stored.name] = stored.damage
    if as_json:
        terminal.show_json({"version": 1, "keys": summaries, "damaged": damaged})
    else:
        terminal.show(_keys_grid(summaries))
    _warn_of(damaged)
    raise typer.Exit(1 if damaged else 0)


@state.command()
def show(key: Key, config_file: KafkaConfig) -> None:
    """Print one key's counts, the levels now in force and its settings, as JSON."""
    windows = []
    damaged = {}
    with _opened(config_file) as (workers_state, _):
        for stored in workers_state.partitions():
            if stored.ledger and key in stored.ledger.keys:
                windows.append(_particulars(stored, key))
            if stored.damage:
                damaged[stored.name] = stored.damage
    _warn_of(damaged)
    if not windows:
        raise _no_such_key(key)
    terminal.show_json({"version": 1, "windows": windows})


@state.command()
def reset(key: Key, config_file: KafkaConfig) -> None:
    """Forget one key, which then starts afresh or from its history file. Stop the workers first."""
    with _opened(config_file) as (workers_state, _):
        partitions = workers_state.reset(key)
    if not partitions:
        raise _no_such_key(key)
    terminal.say(f"Forgot {key} on {', '.join(partitions)}.")


@state.command()
def rebuild(partition: Annotated[str, typer.Argument(metavar="TOPIC:NUMBER")], config_file: KafkaConfig) -> None:
    """Make a damaged partition's state again from the input that is left. No old alert is sent again."""
    from monitor.decoding.decoder import Decoder
    from monitor.jobs.warm_start import load_history
    from monitor.kafka.partitions.partition import Setup
    from monitor.words.wording import count

    with _opened(config_file) as (workers_state, config), terminal.progress_bar("Rebuilding") as advance:
        assert config.kafka
        quiet = config.kafka.model_copy(update={"estimates": "none"})
        decoder = Decoder(quiet)
        history, _ = load_history(quiet.history, config)
        setup = Setup(quiet, config.monitors, decoder, history)
        key_count, offsets = workers_state.rebuild(partition, setup, advance)
    keys = count(key_count, "key")
    source = f"offsets {offsets.start:,} to {offsets.stop - 1:,}" if offsets else "no input, since none is left"
    terminal.say(f"Rebuilt {keys} on {partition} from {source}. A running worker takes it up by itself.")
