"""`tailmon dead-letters` shows the records that Kafka workers rejected, or sends them back."""

import sys
from collections import Counter, defaultdict, deque
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import KafkaConfig
from monitor.errors import REJECTION_REASONS, SettingsError

if TYPE_CHECKING:
    from monitor.kafka.tools.dead_letters import Letter, Letters

_EXAMPLES_PER_REASON = 3
_BYTES_SHOWN = 200


def dead_letters(
    config_file: KafkaConfig,
    reasons: Annotated[
        list[str] | None, typer.Option("--reason", metavar="REASON", help="Only these. Repeatable.")
    ] = None,
    resend: Annotated[
        bool, typer.Option("--resend", help="Send them back to their topics, once. Needs --reason.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every one, as JSON Lines.")] = False,
) -> None:
    """Count the records that Kafka workers rejected, with the latest of each reason; or send them back."""
    from monitor.cli.config_file import load_config
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.tools.dead_letters import Letters

    has_unknown_reason = any(reason not in REJECTION_REASONS for reason in reasons or ())
    if has_unknown_reason or (resend and not reasons):
        raise SettingsError(f"--reason must name what has been mended, or is wanted: {', '.join(REJECTION_REASONS)}")
    settings = load_config(config_file, {"kafka": {}}).kafka
    assert settings
    connection = Connection(settings)
    with connection.explaining():
        letters = Letters(connection, set(reasons or REJECTION_REASONS))
        if resend:
            _send_back(letters)
        elif as_json:
            _print_json_lines(letters)
        else:
            _print_summary(letters)


def _send_back(letters: "Letters") -> None:
    from monitor.words.wording import count

    outcomes = letters.send_back()
    message = f"Sent back {count(outcomes['sent'], 'record')}."
    for cause, number in outcomes.items():
        if cause != "sent":
            message += f" {number:,} could not be: {cause}."
    terminal.say(message)


def _print_json_lines(letters: "Letters") -> None:
    import msgspec

    for letter in letters:
        sys.stdout.write(msgspec.json.encode(letter).decode() + "\n")


def _print_summary(letters: "Letters") -> None:
    """Print each reason, the commonest first, with the count of its waiting records and the latest few."""
    from monitor.words.wording import count

    counts = Counter[str]()
    latest: dict[str, deque[Letter]] = defaultdict(lambda: deque(maxlen=_EXAMPLES_PER_REASON))
    for letter in letters:
        counts[letter.reason] += 1
        latest[letter.reason].append(letter)

    if not counts:
        terminal.say("No rejected records are waiting.")
    for reason, number in counts.most_common():
        terminal.say(f"{reason}: {count(number, 'record')}", "bold")
        for letter in latest[reason]:
            terminal.say(f"  {letter.topic}:{letter.partition} at {letter.offset}: {letter.detail}")
            terminal.say(f"    {letter.value[:_BYTES_SHOWN].decode(errors='backslashreplace')}", "dim")
