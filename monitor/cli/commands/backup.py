"""`tailmon backup` and `tailmon restore`"""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import DATABASE, ConfigFile, Flags, under, with_flags


def _database(flags: Flags, config_file: Path | None) -> Path:
    from monitor.cli.config_file import load_config

    return Path(load_config(config_file, under("service", flags, DATABASE)).service.database)


@with_flags(DATABASE)
def backup(
    flags: Flags,
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The new file to write.")],
    config_file: ConfigFile = None,
) -> None:
    """Copy the service's database to one checked file. The service may be running."""
    from monitor.alerting.store.backups import back_up

    database = _database(flags, config_file)
    back_up(database, target)
    terminal.say(f"Copied {database} to {target} ({target.stat().st_size / 1e6:,.1f} MB), and checked the copy.")


@with_flags(DATABASE)
def restore(
    flags: Flags,
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A file that tailmon backup wrote.")],
    config_file: ConfigFile = None,
) -> None:
    """Put a backup in the place of the service's database, which is kept beside it. Stop the service first."""
    from monitor.alerting.store import backups

    database = _database(flags, config_file)
    aside = backups.restore(source, database)
    terminal.say(f"Restored {database} from {source}." + (f" The one that was there is now {aside}." if aside else ""))
