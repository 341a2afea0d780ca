"""Flags that several commands share. Each has the name of its setting."""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from monitor.errors import SettingsError

Flags: TypeAlias = dict[str, Any]  # the values of the flags that were used, by their settings' names
FlagGroup: TypeAlias = dict[str, Any]  # the annotations that declare some flags to Typer, by the same names

ConfigFile: TypeAlias = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML file of settings. Flags win over it.")
]
KafkaConfig: TypeAlias = Annotated[Path, typer.Option("--config", metavar="FILE", help="The workers' TOML file.")]
AsJson: TypeAlias = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
Files: TypeAlias = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="CSV, a spreadsheet, Parquet, Feather or JSON, perhaps zipped; - for standard input."
    ),
]

# These stand in for the placeholder of a flag that takes no value.
SWITCH = "on"
EITHER_WAY = "on or off"  # a switch that also has a --no- form


def group(panel: str, **flags: tuple[str, str]) -> FlagGroup:
    """Declare flags that --help shows together, under the heading `panel`.

    Each is given as its placeholder and its help. A placeholder that ends in `...` makes a flag that can be repeated.
    """
    return {name: _annotation(name, placeholder, text, panel) for name, (placeholder, text) in flags.items()}


def _annotation(name: str, placeholder: str, text: str, panel: str) -> Any:
    """Return the annotation from which Typer makes one flag. A flag that is not used has the value None."""
    flag = name.replace("_", "-")
    option = functools.partial(typer.Option, help=text, rich_help_panel=panel)
    if placeholder == SWITCH:
        return Annotated[bool | None, option(f"--{flag}")]
    if placeholder == EITHER_WAY:
        return Annotated[bool | None, option(f"--{flag}/--no-{flag}")]
    if placeholder.endswith("..."):
        singular = flag.removesuffix("s")  # the setting `levels` is given one --level at a time
        repeatable = option(f"--{singular}", metavar=placeholder.removesuffix("..."), help=f"{text} Repeatable.")
        return Annotated[list[str] | None, repeatable]
    return Annotated[str | None, option(f"--{flag}", metavar=placeholder)]


MEANING = group(
    "What the values are",
    kind=("KIND", "price, return, log-return, pnl or loss. Required: it is never guessed."),
    differences=(SWITCH, "The values are a running level; take their absolute changes as the P&L."),
    tail=("TAIL", "lower, upper or both. Default: the side on which a holder loses."),
)
READING = group(
    "Reading the file",
    columns=("NAME...", "The values, by name or by position from 0. Default: the obvious one."),
    all_columns=(SWITCH, "Take every column of numbers as a series."),
    time_column=("NAME", "The times; DATE+TIME for two columns, or none."),
    key_column=("NAME", "The column that names each row's series."),
    sheet=("NAME", "The sheet of a workbook."),
    table=("N", "Which of several tables, from 1; in JSON, its path. all takes stacked tables as one."),
    gap_codes=("CODE...", "A number or a word that stands for no value, such as 0 or -99.99."),
    percent=(SWITCH, "Bare numbers are percentages: 1.5 means 1.5%."),
    decimal=("MARK", "The decimal mark, . or , where the file does not show it."),
    dates=("ORDER", "day-first, month-first or year-first, where the file does not show it."),
    timezone=("ZONE", "The zone of times that name none, such as Europe/Berlin."),
    separator=("CHAR", "The separator, where the file does not show it."),
    encoding=("NAME", "The text encoding, such as cp1250."),
    skip_bad_rows=(SWITCH, "Pass over rows that cannot be read, and count them."),
)
ESTIMATION = group(
    "Estimating",
    levels=("P...", "A probability such as 0.995. Default: 0.99 and 0.999."),
    measures=("NAME...", "Such as cvar or tgv:p=0.5. Default: var, xes, cvar, var_pot, cvar_pot, tgv."),
    window=("N", "A count, or a duration such as 365d. Default in a stream: 1000."),
    k=("K", "The size of the tail: a count, a fraction or auto. Default: 0.05."),
    pot_k=("K", "The same for var_pot and cvar_pot. Default: 0.1."),
    filter=("NAME", "Volatility filter: blend, garch, ewma or none. A stream's default: blend; none for losses."),
    tail_index=("NAME", "hill, hill_rb or moment. Default: hill."),
    rho=("RHO", "The second-order parameter: a negative number, fixed or adaptive."),
    tau=("TAU", "The tuning parameter of the fixed rho. Default: 0.5."),
    interval=("KIND", "Confidence intervals: none, default or paper."),
    confidence=("P", "Their confidence. Default: 0.95."),
)
STREAMING = group(
    "Estimating",
    warmup=("N", "How many losses to wait for before estimating. Default: 250."),
    refresh=("N", "How many ticks apart k and rho are chosen again. Default: 250."),
    refit=("N", "Use the GARCH filter, and refit it every N ticks. GARCH's default: 100."),
    decay=("LAMBDA", "The EWMA filter's decay. Default: 0.94."),
    season=("MODE", "auto learns the time-of-day pattern, and none does not. Default: auto for filtered market data."),
    calibrate=(EITHER_WAY, "Steer the limits to break as often as promised. Default: on for filtered market data."),
    drift=(SWITCH, "Judge each loss against the stream's own moving level, as for latency or load."),
    horizons=("SPAN...", "tick, or the length of a bar to watch, such as 1h. Default: tick."),
    calendar=("NAME", "The exchange's calendar, such as XNYS, so that its closures are no silence."),
)
BOOK = group(
    "A book",
    positions=("FILE", "Watch this portfolio, in money: each leg's key and quantity, and perhaps a date."),
    currency=("CODE", "The book's currency, such as USD. Legs in others need their rates among the prices."),
    unit=("UNIT", "Of the file's amounts: quantity, money, weight or per_bp. Default: its column unit, or quantity."),
    capital=("AMOUNT", "What weights are fractions of."),
    every=("SPAN", "How often to value it, such as 1min. Default: at each time in the prices."),
)
KAFKA = group(
    "Kafka",
    brokers=("HOST:PORT", "The brokers, with commas between. Default: 127.0.0.1:9092."),
    topics=("NAME...", "The topic of ticks."),
)
WORKER = group(
    "Kafka",
    metrics_address=("HOST:PORT", "For /metrics, /healthz and /readyz. Default: 127.0.0.1:9464."),
    reset_on_new_kind=(SWITCH, "The kind has been changed on purpose: empty the stored windows that had another."),
)
SERVICE = group(
    "The service",
    host=("HOST", "Where to listen. Default: 127.0.0.1; anything else needs a token in TAILMON_TOKEN."),
    port=("N", "Default: 8700."),
    database=("FILE", "The SQLite file that holds all state. Default: tailmon.db."),
    reset_on_new_kind=(SWITCH, "The kind has been changed on purpose: empty the stored windows that had another."),
)
DATABASE = {"database": SERVICE["database"]}
PAGING = group(
    "Who would be paged",
    warning_once_in=("SPAN", "How rare a loss must be to page under the default rules, or off. Default: 30d."),
    critical_once_in=("SPAN", "The same, to page as critical. Default: 365d."),
    surge=("TIMES", "Page when the risk is this many times its norm, or off. Default: 5."),
    quiet_period=("SPAN", "How long after its last cause an incident resolves. Default: 1h."),
    silent_after=("SPAN", "When a feed counts as silent: a span, auto or never. Default: auto."),
    pages_per_month=(
        "N",
        "Raise the bar of rarity until all the keys page about this often, or off. Default: 10.",
    ),
)


def under(table: str, flags: Flags, names: Collection[str]) -> Flags:
    """Move the named flags into a table of the configuration. The table is made even if none of them was used."""
    inside = {name: value for name, value in flags.items() if name in names}
    outside = {name: value for name, value in flags.items() if name not in names}
    return outside | {table: inside}


def under_if_used(table: str, flags: Flags, names: Collection[str]) -> Flags:
    """Move the named flags into a table of the configuration, but make no empty table."""
    if any(name in flags for name in names):
        return under(table, flags, names)
    return flags


def with_book(flags: Flags) -> Flags:
    """Turn the flags of a book, if any were used, into its table of the configuration."""
    book = {name: flags[name] for name in BOOK if name in flags}
    if not book:
        return flags
    if "positions" not in book:
        raise SettingsError(
            f"--{next(iter(book))} goes with --positions; in a configuration it belongs in [books.NAME]"
        )
    # A book inherits only the settings that it can have. These are handed to it, so that it refuses any that it cannot.
    for name in (*MEANING, "drift", "horizons"):
        if name in flags:
            book[name] = flags[name]
    others = {name: value for name, value in flags.items() if name not in BOOK}
    return others | {"books": {"book": book}}


def with_flags(*groups: FlagGroup) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. Those that were used reach it together, as its first argument."""
    annotations: FlagGroup = {}
    for flag_group in groups:
        annotations |= flag_group

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: arguments.pop(name) for name in annotations}
            used = {name: value for name, value in flags.items() if value not in (None, [])}
            command(used, **arguments)

        # Typer reads the signature. There the command's first parameter gives way to one for each flag.
        _, *parameters = inspect.signature(command).parameters.values()
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in annotations.items()
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
