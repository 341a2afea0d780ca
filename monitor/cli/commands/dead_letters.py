"""`tailmon dead-letters`"""

import sys
from collections import Counter, deque
from typing import Annotated

import typer

from monitor.cli import terminal
from monitor.cli.flags import KafkaConfig
from monitor.errors import REJECTION_REASONS, SettingsError

_EXAMPLES, _BYTES_SHOWN = 3, 200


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
    import msgspec

    from monitor.cli.config_file import load_config
    from monitor.kafka.client.connection import Connection
    from monitor.kafka.tools.dead_letters import Letter, Letters
    from monitor.words.wording import count

    if set(reasons or ()) - set(REJECTION_REASONS) or (resend and not reasons):
        raise SettingsError(f"--reason must name what has been mended, or is wanted: {', '.join(REJECTION_REASONS)}")
    settings = load_config(config_file, {"kafka": {}}).kafka
    assert settings
    connection, counts, latest = Connection(settings), Counter[str](), dict[str, deque[Letter]]()
    with connection.explaining():
        letters = Letters(connection, set(reasons or REJECTION_REASONS))
        if resend:
            outcomes = letters.send_back()
            left = "".join(
                f" {number:,} could not be: {cause}." for cause, number in outcomes.items() if cause != "sent"
            )
            terminal.say(f"Sent back {count(outcomes['sent'], 'record')}.{left}")
            return
        for letter in letters:
            counts[letter.reason] += 1
            latest.setdefault(letter.reason, deque(maxlen=_EXAMPLES)).append(letter)
            if as_json:
                sys.stdout.write(msgspec.json.encode(letter).decode() + "\n")
    for reason, number in () if as_json else counts.most_common():
        terminal.say(f"{reason}: {count(number, 'record')}", "bold")
        for letter in latest[reason]:
            terminal.say(f"  {letter.topic}:{letter.partition} at {letter.offset}: {letter.detail}")
            terminal.say(f"    {letter.value[:_BYTES_SHOWN].decode(errors='backslashreplace')}", "dim")
    if not (counts or as_json):
        terminal.say("There are none that have not been sent back.")
