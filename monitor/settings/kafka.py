"""The [kafka] table. docs/kafka.md describes each setting."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, field_validator, model_validator

from monitor.settings.model import Address, Duration, Model, Several
from monitor.settings.values import seconds


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} is not a Kafka name: use up to 200 letters, digits, dots, hyphens and underscores")
    return name


Name: TypeAlias = Annotated[str, AfterValidator(_topic_name)]


class KafkaSettings(Model):
    brokers: Annotated[tuple[Address, ...], Field(min_length=1)] = ("127.0.0.1:9092",)
    group: Name = "tailmon"
    connect_timeout: Duration = "10s"
    session_timeout: Duration = "30s"

    tls: bool = False
    ca_file: str | None = None
    certificate_file: str | None = None
    key_file: str | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password_env: str = "TAILMON_KAFKA_PASSWORD"

    topics: Annotated[tuple[Name, ...], Several] = ()
    topic_pattern: str | None = None
    start: Literal["earliest", "latest"] = "earliest"
    format: Literal["json", "avro"] = "json"
    schema_registry: str | None = None
    value_field: str = "value"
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
    partitions: int = Field(8, ge=1, le=10_000)
    replication_factor: int | None = Field(None, ge=1, le=32)
    metrics_address: Address | None = None

    def topic(self, role: Literal["alerts", "estimates", "dead_letter", "state"]) -> str:
        return getattr(self, f"{role}_topic") or f"{self.group}.{role.replace('_', '-')}"

    @property
    def own_topics(self) -> list[str]:
        return [self.topic("alerts"), self.topic("estimates"), self.topic("dead_letter"), self.topic("state")]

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
        faults = {
            "give topics or topic_pattern, not both": self.topics and self.topic_pattern,
            "the input and the four output topics must all differ": len({*self.own_topics} - {*self.topics}) < 4,
            "sasl needs a username": self.sasl and not self.username,
            "a username needs sasl = 'PLAIN', 'SCRAM-SHA-256' or 'SCRAM-SHA-512'": self.username and not self.sasl,
            "certificate files need tls = true": not self.tls and (self.ca_file or self.certificate_file),
            "format = 'avro' needs a schema_registry URL": self.format == "avro"
            and not (self.schema_registry or "").startswith(("http://", "https://")),
            "put the registry's user:password in TAILMON_REGISTRY_LOGIN, not in its URL": "@"
            in (self.schema_registry or ""),
            "session_timeout must be from 2s to 10min": not 2 <= seconds(self.session_timeout) <= 600,
        }
        for fault, found in faults.items():
            if found:
                raise ValueError(fault)
        return self
