"""A Confluent schema registry. While it is down the worker waits, since the ticks themselves are sound."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import httpx

from monitor.errors import BrokerError, Rejection, Unavailable
from monitor.outbound_http import options_for, trust

# Only these are the registry's own word that it has no such thing. Any other 404 may be a proxy's.
_NO_SUCH = 40401, 40402, 40403
_MOST_REFERENCES = 1000


@dataclass(frozen=True)
class Schema:
    kind: str  # AVRO, JSON or PROTOBUF
    text: str
    references: dict[str, str]  # their texts by name, each after those that it needs


class Registry:
    def __init__(self, url: str, ca_file: str | None) -> None:
        user, _, password = os.environ.get("TAILMON_REGISTRY_LOGIN", "").partition(":")
        self._url, self._login = url.rstrip("/"), (user, password) if user else None
        self._options = options_for(url, trust(ca_file))

    def schema(self, name: int | str) -> Schema:
        """By its id, or its GUID."""
        entry = self._get(f"/schemas/{'ids' if isinstance(name, int) else 'guids'}/{name}", f"schema {name}")
        texts: dict[str, str] = {}
        self._add_references(entry, texts, set())
        return Schema(entry.get("schemaType", "AVRO"), entry["schema"], texts)

    def _add_references(self, entry: dict[str, Any], texts: dict[str, str], seen: set[str]) -> None:
        for each in entry.get("references") or ():
            if each["name"] not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(each["name"])
                # A version that was deleted softly still serves those that refer to it.
                path = f"/subjects/{quote(each['subject'], safe='')}/versions/{each['version']}?deleted=true"
                inner = self._get(path, f"version {each['version']} of {each['subject']}")
                self._add_references(inner, texts, seen)
                texts[each["name"]] = inner["schema"]

    def _get(self, path: str, what: str) -> dict[str, Any]:
        try:
            reply = httpx.get(self._url + path, auth=self._login, timeout=10, **self._options)
        except httpx.HTTPError as error:
            raise Unavailable(f"cannot reach the schema registry ({type(error).__name__})") from None
        if reply.status_code in (401, 403):
            raise BrokerError("the schema registry refused the login; set TAILMON_REGISTRY_LOGIN to user:password")
        with suppress(ValueError):
            if isinstance(entry := reply.json(), dict):
                if reply.is_success and isinstance(entry.get("schema"), str):
                    return entry
                if entry.get("error_code") in _NO_SUCH:
                    raise Rejection("unreadable", f"the registry has no {what}")
        raise Unavailable(f"the schema registry gave HTTP {reply.status_code} and no schema; is its URL right?")
