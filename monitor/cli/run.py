"""`tailmon run`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import logs
from monitor.cli.flags import KAFKA, WORKER, Flags, under, with_flags

log = logging.getLogger("monitor.cli")


@with_flags(KAFKA, WORKER)
def run(
    flags: Flags,
    config_file: Annotated[Path, typer.Option("--config", metavar="FILE", help="A TOML file with a kafka table.")],
) -> None:
    """Monitor Kafka topics, exactly once. Start more workers to share the partitions."""
    stop = logs.stop_on_signals()
    from monitor.files.config import load_config
    from monitor.jobs.warm_start import load_history
    from monitor.kafka.worker import Worker

    logs.log_as_json()
    config = load_config(config_file, under("kafka", flags, KAFKA | WORKER))
    assert config.kafka
    history, read = load_history(config.kafka.history, config)
    for each in read:
        log.info(
            "read history", extra={"account": each.describe(), "warnings": each.warnings(), "keys": list(history)[:20]}
        )
    Worker(config.kafka, config.monitors, history).run(stop)
