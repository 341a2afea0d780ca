"""Avro in Confluent's framing: a zero byte, a schema id, then the datum."""

import io
import json
import os
import time
from typing import Any
from urllib.parse import quote

import httpx

from monitor.errors import BrokerError, MissingExtra, Rejection
from monitor.feeds.outbound import options_for, trust

try:
    import fastavro
except ImportError:
    raise MissingExtra("Reading Avro", "avro") from None

_RECHECK_SECONDS = 60
_MOST_REMEMBERED = 10_000


class AvroParser:
    """While the registry is down the worker waits, since the ticks themselves are sound."""

    def __init__(self, registry: str) -> None:
        user, _, password = os.environ.get("TAILMON_REGISTRY_LOGIN", "").partition(":")
        self._registry, self._login = registry.rstrip("/"), (user, password) if user else None
        self._options = options_for(registry, trust())
        self._schemas: dict[int, Any] = {}
        self._unknown: dict[int, float] = {}

    def parse(self, data: bytes) -> Any:
        if len(data) < 5 or data[0] != 0:
            raise Rejection("unreadable", "it does not start with Confluent's Avro header")
        schema = self._schema(int.from_bytes(data[1:5]))
        try:
            return fastavro.schemaless_reader(io.BytesIO(data[5:]), schema, None)
        except Exception as error:  # fastavro raises whatever garbage leads it to
            raise Rejection("unreadable", f"it does not fit its Avro schema: {error!r:.200}") from None

    def _schema(self, number: int) -> Any:
        if number not in self._schemas:
            if time.monotonic() > self._unknown.get(number, 0):
                if len(self._unknown) > _MOST_REMEMBERED:
                    self._unknown.clear()
                if schema := self._fetch(f"/schemas/ids/{number}", {}):
                    self._schemas[number] = schema
                    return schema
                self._unknown[number] = time.monotonic() + _RECHECK_SECONDS
            raise Rejection("unreadable", f"the registry has no Avro schema {number}")
        return self._schemas[number]

    def _fetch(self, path: str, named: dict[str, Any]) -> Any:
        reply = httpx.get(self._registry + path, auth=self._login, timeout=10, **self._options)
        if reply.status_code in (400, 404):
            return None
        if reply.status_code in (401, 403):
            raise BrokerError("the schema registry refused the login; set TAILMON_REGISTRY_LOGIN to user:password")
        entry = reply.raise_for_status().json()
        if entry.get("schemaType", "AVRO") != "AVRO":
            return None
        for reference in entry.get("references", ()):
            if reference["name"] not in named:
                self._fetch(f"/subjects/{quote(reference['subject'], safe='')}/versions/{reference['version']}", named)
        return fastavro.parse_schema(json.loads(entry["schema"]), named)
