"""`tailmon backup` and `tailmon restore` copy the service's database out, and back in."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import DATABASE, ConfigFile, Flags, under, with_flags


def _database_path(flags: Flags, config_file: Path | None) -> Path:
    from monitor.cli.config_file import load_config

    config = load_config(config_file, under("service", flags, DATABASE))
    return Path(config.service.database)


@with_flags(DATABASE)
def backup(
    flags: Flags,
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The new file to write.")],
    config_file: ConfigFile = None,
) -> None:
    """Copy the service's database to one checked file. The service may be running."""
    from monitor.alerting.store.backups import back_up

    database = _database_path(flags, config_file)
    back_up(database, target)
    megabytes = target.stat().st_size / 1e6
    terminal.say(f"Copied {database} to {target} ({megabytes:,.1f} MB), and checked the copy.")


@with_flags(DATABASE)
def restore(
    flags: Flags,
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A file that tailmon backup wrote.")],
    config_file: ConfigFile = None,
) -> None:
    """Put a backup in the place of the service's database, which is kept beside it. Stop the service first."""
    from monitor.alerting.store import backups

    database = _database_path(flags, config_file)
    set_aside = backups.restore(source, database)
    message = f"Restored {database} from {source}."
    if set_aside:
        message += f" The one that was there is now {set_aside}."
    terminal.say(message)
