"""The bodies of requests and replies, which make up the OpenAPI document."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from monitor.backtesting.running import Ground, Verdict
from monitor.engine.batch.checks import LONGEST_KEY
from monitor.incidents.incident import IncidentKind
from monitor.settings.base import Duration
from monitor.settings.monitor import Kind, Severity
from monitor.settings.positions import Moves, Unit

T = TypeVar("T")
Tail = Literal["lower", "upper"]
Row = dict[str, Any]


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: int | None = Field(description="The cursor of the next page, if there is one")


class Alert(BaseModel):
    version: int
    id: str
    key: str
    tail: Tail
    tick: int
    time: str | None
    kind: Kind
    loss: float
    measure: str
    level: float | None = Field(description="Null for a rule on the loss alone")
    limit: float
    tail_probability: float | None
    return_period: float | None
    severity: Severity
    value: float | None = Field(None, description="As it was seen, such as the price")
    once_in_seconds: float | None = Field(None, description="The return period as a span of time")
    estimate: float | None = Field(None, description="Only where an estimate crossed the limit, and not the loss")
    default_rule: bool | None = Field(
        None, description="True if no rules were written, so it pages only if rare in time"
    )
    legs: dict[str, float] | None = Field(None, description="Only for a book: the legs that lost most, and how much")
    books: dict[str, float] | None = Field(None, description="Only for a leg: what the move lost each book")


class Position(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
    amount: float
    unit: Unit = "quantity"
    multiplier: float | None = None
    currency: str | None = None
    moves: Moves | None = None
    proxy: str | None = None


class Positions(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
    positions: dict[str, float | Position] = Field(description="A bare number is a quantity. With 0, prices are kept")
    multipliers: dict[str, float] = Field(default_factory=dict, description="Those not given stay as they are")


class Holding(BaseModel):
    key: str
    quantity: float = Field(description="Its amount, in `unit`")
    unit: Unit = "quantity"
    currency: str | None = Field(None, description="Of its price, if that was given")
    value: float | None = Field(None, description="In the book's currency")
    per_point: float | None = Field(None, description="What it gains when its price rises by 1")
    multiplier: float
    price: float | None
    share: float | None = Field(description="Its part in `cvar`, at every level")


class Book(BaseModel):
    name: str
    valued: str | None = Field(description="The time of its last valuation")
    status: str
    positions: dict[str, float]
    estimates: dict[str, float | None] = Field(description="In money, under the column names of estimates.csv")
    contributions: dict[str, dict[str, float | None]] = Field(description="By level, and then by leg")
    holdings: list[Holding] = Field(description="Those that matter most first. From Kafka, at most 200")


class StoredAlert(Alert):
    received: str
    incident: int | None = Field(description="Null if the alert was history, or too common to page anyone")


class Fall(BaseModel):
    kind: Kind
    tail: Tail
    loss: float = Field(description="In the unit of an alert's `loss`")
    seconds: float | None = Field(description="How long it took. Null for one tick, where that is not known")


class Episode(BaseModel):
    id: int = Field(description="That of its first incident")
    gravest_incident: int
    key: str = Field(description="Of that incident, as is `kind`")
    kind: IncidentKind
    severity: Severity
    headline: str
    summary: str
    key_count: int
    pages: int = Field(description="One for its opening, and one for each time that it got graver or much wider")
    opened: str
    resolved: str | None
    acknowledged: str | None
    acknowledged_by: str | None
    silenced_until: str | None


class MarketMap(BaseModel):
    keys: list[str] = Field(description="Each other list has a place for each of these")
    falls: list[float | None] = Field(description="The real move, as a share of the price. Null for other kinds")
    seconds: list[float | None] = Field(description="How long that fall has taken")
    severities: list[Severity | None] = Field(description="Of the gravest open incident")
    silent: list[bool]


class Budget(BaseModel):
    receiver: str | None = Field(description="Null for the service's own, which is over every key")
    keys: int
    pages_per_month: float | None = Field(description="Null if it is off")
    bar_in_seconds: float | None = Field(description="How rare a loss must now be. Null if the bar is not raised")
    bar: str | None = Field(description="The same in words")


class Incident(BaseModel):
    id: int
    key: str
    kind: IncidentKind
    severity: Severity
    summary: str
    alert: Alert | None = Field(description="The alert that the summary is about")
    fall: Fall | None = Field(description="Its deepest loss")
    episode: int | None = Field(description="Null if it stays under every budget's bar, and so pages nobody")
    events: int
    pages: int = Field(description="One for its opening, and one for each time that it got graver or much worse")
    opened: str
    latest: str
    resolved: str | None
    resolution: str | None = Field(description="Why it ended, unless it just went quiet")
    acknowledged: str | None
    acknowledged_by: str | None
    resolved_by: str | None
    silenced_until: str | None


class Event(BaseModel):
    time: str
    event: Literal["alert", "opened", "escalated", "notification", "acknowledged", "unacknowledged", "note", "resolved"]
    text: str
    severity: Severity | None
    by: str | None = None
    receiver: str | None = Field(None, description="Of a notification, as are `state` and `error`")
    state: str | None = None
    error: str | None = None


class IncidentInFull(Incident):
    timeline: list[Event]


class Excerpt(BaseModel):
    kind: Kind | None
    tail: Tail | None
    items: list[Row]


class Held(BaseModel):
    level: float
    ticks: int = Field(description="How many of the key's losses have met this level's limit")
    breaches: int
    expected: float
    repeats: int = Field(description="How many breaches came within five ticks of the one before")
    expected_repeats: float
    calibration: float | None = Field(description="The factor by which calibration now multiplies the limit")
    verdict: Verdict
    ground: Ground | None = Field(description="Why it failed: its count of breaches, its factor, or its repeats")
    promised: str = Field(description="How often it should break, in words")


class Key(BaseModel):
    key: str
    tail: Tail
    kind: Kind
    tick: int
    status: str
    status_in_words: list[str]
    warmup_ticks: int | None = Field(description="During its warm-up, the earliest tick that can have estimates")
    held: list[Held] = Field(description="For each level, its breaches against the number expected")
    incident: Incident | None = Field(description="The gravest that is open")
    no_limit: str | None = Field(description="Why it has no limit though past its warm-up, and what would help")
    silent: bool = Field(description="Its ticks have stopped, whether or not that incident is still open")
    received: str
    nearness: float | None = Field(description="The last loss as a share of the lowest limit that it met")
    open_severity: Severity | None
    latest: Row = Field(description="The levels now in force, under the column names of estimates.csv")


class Keys(Page[Key]):
    total: int


class Acknowledgement(BaseModel):
    model_config = ConfigDict(extra="forbid")
    by: str = Field("", max_length=100)


class Signed(BaseModel):
    model_config = ConfigDict(extra="forbid")
    by: str = Field(min_length=1, max_length=100, description="A person's name")


class Resolution(Signed):
    text: str = Field("", max_length=1000, description="Why. It is sent to those who heard of the incident")


class Note(Signed):
    text: str = Field(min_length=1, max_length=2000)


class SilenceTimes(Acknowledgement):
    duration: Duration = Field(examples=["2h"], json_schema_extra={"pattern": r"^[0-9.]+ ?(ms|s|min|h|d|w|y)$"})
    comment: str = Field("", max_length=1000)
    starts: datetime | None = Field(None, description="Default: now. With no zone, in UTC")


class NewSilence(SilenceTimes):
    pattern: str = Field(min_length=1, max_length=4 * LONGEST_KEY, description="A key, or a pattern such as BTC-*")
    kinds: list[IncidentKind] | None = Field(None, min_length=1, max_length=32, description="Default: every kind")


class Silence(BaseModel):
    id: int
    pattern: str
    kinds: list[IncidentKind] | None
    episode: int | None = Field(description="Set if it silences only this episode")
    comment: str
    by: str
    created: str
    starts: str
    expires: str


class Notification(BaseModel):
    id: str
    receiver: str
    type: str
    title: str
    state: Literal["pending", "delivered", "failed"]
    attempts: int
    error: str | None
    created: str


class Status(BaseModel):
    mode: Literal["standalone", "kafka"]
    troubles: list[str]
    warnings: list[str] = Field(description="What needs attention, but does not stop it")
    receivers: list[str]
    budgets: list[Budget]
    books: list[str]
    keys: int
    series_without_limit: int = Field(description="Past their warm-up, and so unwatched; see `no_limit` in /v1/keys")
    alerts: int
    alerts_last_day: int
    rejected_ticks: int = Field(description="Since the service started")
    silent_keys: int
    open_incidents: dict[Severity, int]
    unpaged_incidents: int = Field(description="How many of those are in no episode, and so have paged nobody")
    open_episodes: int
    unacknowledged: int = Field(description="How many of the open episodes nobody has acknowledged")
    pending_notifications: int
    failed_notifications: int


class Rejected(BaseModel):
    position: int
    reason: str
    detail: str


class Taken(BaseModel):
    accepted: int
    skipped: int
    rejected: list[Rejected] = Field(description="The first hundred of those skipped")
    alerts: list[Alert]


class Refusal(BaseModel):
    detail: str
    rejected: list[Rejected] = Field([], description="For a batch with bad ticks, the first hundred of them")


_REFUSALS = {
    400: "The body cannot be read",
    401: "The token is missing or wrong",
    403: "The request comes from another site",
    404: "There is no such thing",
    409: "It cannot be done as things stand",
    413: "The request is too large",
    422: "The request is not valid",
    503: "The database fails. Nothing was changed",
}


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Refusal, "description": _REFUSALS[status]} for status in statuses}


TICKS_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {
                "type": "array",
                "items": {
                    "type": "object",
                    "required": ["key", "value"],
                    "additionalProperties": False,
                    "properties": {
                        "key": {"type": "string", "minLength": 1, "maxLength": LONGEST_KEY},
                        "value": {"type": ["number", "string"]},
                        "time": {"type": ["string", "number", "null"], "description": "ISO or epoch; default: now"},
                    },
                },
            }
        }
    },
}
