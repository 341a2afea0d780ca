"""The [kafka] table. docs/kafka.md describes each setting."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, field_validator, model_validator

from monitor.errors import SettingsError
from monitor.settings.base import Address, Duration, Model, Several
from monitor.settings.values import seconds


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} is not a Kafka name: use up to 200 letters, digits, dots, hyphens and underscores")
    return name


Name: TypeAlias = Annotated[str, AfterValidator(_topic_name)]


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each dotted path of a table with its list of values. TOML nests a dotted name that is not in quotes."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value if isinstance(value, list | tuple) else [value]


class KafkaSettings(Model):
    brokers: Annotated[tuple[Address, ...], Field(min_length=1)] = ("127.0.0.1:9092",)
    group: Name = "tailmon"
    connect_timeout: Duration = "10s"
    session_timeout: Duration = "30s"

    tls: bool = False
    ca_file: str | None = None
    certificate_file: str | None = None
    key_file: str | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"] | None = None
    username: str | None = None
    password_env: str = "TAILMON_KAFKA_PASSWORD"
    token_url: str | None = Field(None, pattern=r"^https?://[^\s/@]+(/\S*)?$")
    token_scope: str | None = None
    token_file: str | None = None
    token_extensions: dict[str, str] = Field(default_factory=dict)
    client: dict[str, bool | int | float | str] = Field(default_factory=dict)

    topics: Annotated[tuple[Name, ...], Several] = ()
    topic_pattern: str | None = None
    start: Literal["earliest", "latest"] = "earliest"
    format: Literal["json", "avro", "protobuf"] = "json"
    schema_registry: str | None = None
    each: str | None = Field(None, min_length=1)
    only: dict[str, Annotated[tuple[bool | int | float | str, ...], Field(min_length=1)]] = Field(default_factory=dict)
    value_field: str = "value"
    bid_field: str | None = None
    ask_field: str | None = None
    decimal_scale: int | None = Field(None, ge=-100, le=100)
    key_field: str | None = None
    time_field: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None

    repeats: Literal["keep", "drop"] = "keep"
    reorder: Duration | None = None
    forget_after: Duration | None = None
    on_gap: Literal["continue", "stop"] = "continue"
    history: dict[str, str] = Field(default_factory=dict)
    reset_on_new_kind: bool = False
    max_keys: int = Field(100_000, ge=1, le=1_000_000)
    max_message_bytes: int = Field(65_536, ge=1, le=2**24)

    estimates: Literal["latest", "every", "none"] = "latest"
    estimates_interval: Duration = "1s"
    alerts_topic: Name | None = None
    estimates_topic: Name | None = None
    dead_letter_topic: Name | None = None
    state_topic: Name | None = None
    positions_topic: Name | None = None
    books_topic: Name | None = None
    partitions: int = Field(8, ge=1, le=10_000)
    replication_factor: int | None = Field(None, ge=1, le=32)
    metrics_address: Address | None = None

    _has_books: bool = False

    def with_books(self) -> Self:
        """Return these settings for workers that keep books, and so have two more topics."""
        other = self.model_copy()
        other._has_books = True
        if len({*other.own_topics} - {*other.topics}) < 6:
            raise SettingsError("[kafka]: the topics of positions and of books must differ from all others")
        return other

    def topic(self, role: Literal["alerts", "estimates", "dead_letter", "state", "positions", "books"]) -> str:
        return getattr(self, f"{role}_topic") or f"{self.group}.{role.replace('_', '-')}"

    @property
    def own_topics(self) -> list[str]:
        outputs = [self.topic("alerts"), self.topic("estimates"), self.topic("dead_letter"), self.topic("state")]
        return outputs + self.book_topics

    @property
    def book_topics(self) -> list[str]:
        """The topics of the books, which the workers read beside the input."""
        return [self.topic("positions"), self.topic("books")] if self._has_books else []

    @property
    def needs_a_password(self) -> bool:
        """Whether a password must be set. For a token server, it is the client's secret."""
        return bool(self.token_url) or self.sasl not in (None, "OAUTHBEARER", "AWS_MSK_IAM")

    def is_input(self, topic: str) -> bool:
        """Tell whether ticks are read from a topic. A pattern never takes in Kafka's own topics, nor the workers'."""
        if topic in self.topics:
            return True
        if not self.topic_pattern or topic.startswith("__") or topic in self.own_topics:
            return False
        return re.fullmatch(self.topic_pattern, topic) is not None

    @model_validator(mode="before")
    @classmethod
    def _no_secrets(cls, given: Any) -> Any:
        if isinstance(given, dict) and "password" in given:
            raise ValueError("a password does not belong in a file; set TAILMON_KAFKA_PASSWORD, or name password_env")
        return given

    @field_validator("brokers", mode="before")
    @classmethod
    def _split(cls, given: Any) -> Any:
        return [part.strip() for part in given.split(",")] if isinstance(given, str) else given

    @field_validator("only", mode="before")
    @classmethod
    def _by_path(cls, given: Any) -> Any:
        return dict(_flattened(given)) if isinstance(given, dict) else given

    @field_validator("topic_pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            re.compile(f"(?:{pattern})")
        except re.error as error:
            raise ValueError(f"is not a regular expression ({error}); write one such as 'ticks\\..*'") from None
        return pattern

    @model_validator(mode="after")
    def _possible_together(self) -> Self:
        if self.topics and self.topic_pattern:
            raise ValueError("give topics or topic_pattern, not both")
        if len({*self.own_topics} - {*self.topics}) < 4:
            raise ValueError("the input and the four output topics must all differ")
        self._check_login()
        self._check_decoding()
        if not 2 <= seconds(self.session_timeout) <= 600:
            raise ValueError("session_timeout must be from 2s to 10min")
        return self

    def _check_login(self) -> None:
        if self.needs_a_password and not self.username:
            raise ValueError("sasl needs a username")
        token_sources = [source for source in (self.token_url, self.token_file) if source]
        sources_needed = 1 if self.sasl == "OAUTHBEARER" else 0
        if len(token_sources) != sources_needed:
            raise ValueError("sasl = 'OAUTHBEARER' needs one of token_url and token_file, and they need it")
        if self.sasl == "AWS_MSK_IAM" and not self.tls:
            raise ValueError("sasl = 'AWS_MSK_IAM' needs tls = true")
        if self.username and not self.sasl:
            raise ValueError("a username needs sasl = 'PLAIN', 'SCRAM-SHA-256' or 'SCRAM-SHA-512'")
        if (self.ca_file or self.certificate_file) and not self.tls:
            raise ValueError("certificate files need tls = true")

    def _check_decoding(self) -> None:
        if bool(self.bid_field) != bool(self.ask_field):
            raise ValueError("give both bid_field and ask_field, or neither")
        if self.bid_field and self.value_field != "value":
            raise ValueError("give value_field, or bid_field and ask_field, but not all")
        registry = self.schema_registry or ""
        if self.format != "json" and not registry.startswith(("http://", "https://")):
            raise ValueError(f"format = '{self.format}' needs a schema_registry URL")
        if "@" in registry:
            raise ValueError("put the registry's user:password in TAILMON_REGISTRY_LOGIN, not in its URL")
