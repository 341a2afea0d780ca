"""`tailmon run` starts a Kafka worker."""

import threading
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import logs
from monitor.cli.flags import KAFKA, WORKER, Flags, under, with_flags


@with_flags(KAFKA, WORKER)
def run(
    flags: Flags,
    config_file: Annotated[Path, typer.Option("--config", metavar="FILE", help="A TOML file with a kafka table.")],
) -> None:
    """Monitor Kafka topics, exactly once. Start more workers to share the partitions."""
    # The signals are caught first, since the imports are slow.
    stop = logs.stop_on_signals()
    reloads = logs.Reloads()

    from monitor.cli.config_file import load_config
    from monitor.jobs.warm_start import logged_history
    from monitor.kafka.worker.worker import Worker

    logs.log_as_json()
    flags = under("kafka", flags, KAFKA | WORKER)
    config = load_config(config_file, flags)
    assert config.kafka
    worker = Worker(config.kafka, config.monitors, logged_history(config.kafka.history, config))

    def reload() -> list[str]:
        new_config = load_config(config_file, flags)
        assert new_config.kafka
        return worker.reconfigure(
            new_config.kafka, new_config.monitors, logged_history(new_config.kafka.history, new_config)
        )

    threading.Thread(target=reloads.run, args=(reload, stop), daemon=True).start()
    worker.run(stop)
