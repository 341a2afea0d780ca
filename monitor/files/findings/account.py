"""What was read, in words."""

from typing import Any

from monitor.words.wording import count

_NOT_CALLED_ROWS = ("gap", "comment", "repeated header")


def describe(account: dict[str, Any]) -> str:
    """Put what `History.account` gives into a line or two."""
    sentences = [f"Read {account['file']}: {_what(account)}, {count(account['values'], 'value')} {_when(account)}."]
    if account["passed_over"]:
        sentences.append(describe_passed_over(account["passed_over"]))
    return " ".join(sentences + account["notes"])


def describe_passed_over(passed_over: dict[str, int]) -> str:
    counts = [count(number, why if why in _NOT_CALLED_ROWS else f"{why} row") for why, number in passed_over.items()]
    return f"Passed over {', '.join(counts)}."


def _what(account: dict[str, Any]) -> str:
    columns = account["columns"]
    if len(columns) != 1:
        what = f"{len(columns)} columns"
    elif columns[0].startswith("column "):  # it has no name, and this is its position
        what = columns[0]
    else:
        what = f"column {columns[0]!r}"
    if account["chosen_because"]:
        what += f" ({account['chosen_because']})"
    if account["key_column"]:
        what += f" in {account['series']:,} series by {account['key_column']!r}"
    return what


def _when(account: dict[str, Any]) -> str:
    if not account["first_time"]:
        return "with no times, so in the file's order"
    span = f"from {account['first_time']} to {account['last_time']}"
    return f"{span} UTC" if account["utc"] else span
