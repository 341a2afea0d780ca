"""`tailmon notify` tries the service's receivers."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import terminal
from monitor.errors import SettingsError


def notify(
    config_file: Annotated[Path, typer.Option("--config", metavar="FILE", help="The service's TOML file.")],
    receiver: Annotated[str | None, typer.Option(metavar="NAME", help="Only this receiver. Default: all.")] = None,
) -> None:
    """Send a test notification to the service's receivers. Exits with 1 if any did not take it."""
    from monitor.alerting.delivery.dispatcher import receiver_for
    from monitor.alerting.delivery.notification import trial
    from monitor.alerting.delivery.receivers.receiver import Repeater, Undelivered
    from monitor.cli.config_file import load_config

    settings = load_config(config_file, {}).service
    chosen = [receiver_for(entry) for entry in settings.receivers if receiver is None or entry.name == receiver]
    if not chosen:
        names = ", ".join(entry.name for entry in settings.receivers) or "none; add [[service.receivers]]"
        raise SettingsError(f"there is no such receiver in {config_file}. It has: {names}")

    exit_code = 0
    for target in chosen:
        now = time.time()
        try:
            target.send(json.dumps(trial(now, settings.public_url)).encode())
            stays_open = target.tracks_incidents and not isinstance(target, Repeater)
            if stays_open and target.hears_of_resolution:
                target.send(json.dumps(trial(now, settings.public_url, "resolved")).encode())
            terminal.say(f"{target.settings.name}: delivered")
        except Undelivered as failure:
            terminal.say(f"{target.settings.name}: not delivered: {failure}", "red")
            exit_code = 1
    raise typer.Exit(exit_code)
