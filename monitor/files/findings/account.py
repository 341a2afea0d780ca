"""What was read, in words."""

from typing import Any


def describe(account: dict[str, Any]) -> str:
    """An account in a line or two."""
    columns = account["columns"]
    what = f"column {columns[0]!r}" if len(columns) == 1 else f"{len(columns)} columns"
    what = columns[0] if len(columns) == 1 and columns[0].startswith("column ") else what
    if account["chosen_because"]:
        what += f" ({account['chosen_because']})"
    if account["key_column"]:
        what += f" in {account['series']:,} series by {account['key_column']!r}"
    when = "with no times, so in the file's order"
    if account["first_time"]:
        when = f"from {account['first_time']} to {account['last_time']}{' UTC' if account['utc'] else ''}"
    sentences = [f"Read {account['file']}: {what}, {account['values']:,} value{'s' * (account['values'] != 1)} {when}."]
    if account["passed_over"]:
        nouns = {"gap": "gap", "comment": "comment", "repeated header": "repeated header"}
        counts = [f"{n:,} {nouns.get(why, why + ' row')}{'s' * (n > 1)}" for why, n in account["passed_over"].items()]
        sentences.append(f"Passed over {', '.join(counts)}.")
    return " ".join(sentences + account["notes"])
