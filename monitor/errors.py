"""Errors that the user can mend. Each message names the place and the cause."""


class MonitorError(ValueError):
    """The base of every error that this package raises on purpose."""


class SettingsError(MonitorError):
    """A setting is unknown or impossible."""


class InputError(MonitorError):
    """A value, a time or a file cannot be used. No state has changed."""


class TickError(InputError):
    """One tick of a batch cannot be used. Callers that know where it came from can say so."""

    def __init__(self, position: int, cause: str, place: str = "") -> None:
        super().__init__(position, cause, place)
        self.position = position
        self.cause = cause
        self.place = place

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


REJECTION_REASONS = (
    "tombstone",
    "too_large",
    "unreadable",
    "missing_field",
    "bad_value",
    "bad_time",
    "bad_key",
    "late",
    "repeated",
    "too_many_keys",
    "window_full",
    "offsets_lost",
)


class Rejection(Exception):
    """Why a live feed's tick is set aside: one of the reasons above, and the particulars."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail


class BrokerError(MonitorError):
    """Kafka cannot be reached or used as configured, and trying again would not help."""


class Unavailable(Exception):
    """Something that a worker needs is away, and may come back."""


class MissingExtra(MonitorError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(f'{purpose} needs the {extra} extra. In the checkout, run: pip install ".[{extra}]"')


class DataWarning(UserWarning):
    """The data could be read, but may not be what they were said to be."""


class SnapshotError(MonitorError):
    """A snapshot is damaged, or was written by a newer release."""


class NewerFormat(SnapshotError):
    """A snapshot is whole, but only a later release can read it."""
