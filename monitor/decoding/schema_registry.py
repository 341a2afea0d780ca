"""A Confluent schema registry. While it is down the worker waits, since the ticks themselves are sound."""

import os
from dataclasses import dataclass
from typing import Any, TypeAlias
from urllib.parse import quote

import httpx

from monitor.errors import BrokerError, Rejection, Unavailable
from monitor.outbound_http import options_for, trust

# Only these error codes are the registry's own word that it has no such thing. Any other 404 may be a proxy's.
_NOT_FOUND_CODES = (40401, 40402, 40403)
_MOST_REFERENCES = 1000
_TIMEOUT_SECONDS = 10

SchemaId: TypeAlias = int | str  # a schema's number, or its GUID


@dataclass(frozen=True)
class Schema:
    """A schema's source, with that of every schema that it refers to."""

    kind: str  # AVRO, JSON or PROTOBUF
    text: str
    references: dict[str, str]  # their texts by name, each after those that it needs


def _json_object(reply: httpx.Response) -> dict[str, Any]:
    """Return the JSON object in a reply, or an empty one if it holds anything else."""
    try:
        body = reply.json()
    except ValueError:
        return {}
    return body if isinstance(body, dict) else {}


class Registry:
    def __init__(self, url: str, ca_file: str | None) -> None:
        user, _, password = os.environ.get("TAILMON_REGISTRY_LOGIN", "").partition(":")
        self._url = url.rstrip("/")
        self._login = (user, password) if user else None
        self._options = options_for(url, trust(ca_file))

    def schema(self, schema_id: SchemaId) -> Schema:
        """Fetch a schema and all that it refers to."""
        collection = "ids" if isinstance(schema_id, int) else "guids"
        entry = self._get(f"/schemas/{collection}/{schema_id}", f"schema {schema_id}")
        references: dict[str, str] = {}
        self._add_references(entry, references, seen=set())
        return Schema(entry.get("schemaType", "AVRO"), entry["schema"], references)

    def _add_references(self, entry: dict[str, Any], texts: dict[str, str], seen: set[str]) -> None:
        """Fetch the schemas that an entry refers to, and add each to `texts` after those that it refers to itself."""
        for reference in entry.get("references") or ():
            name = reference["name"]
            if name in seen or len(seen) >= _MOST_REFERENCES:
                continue
            seen.add(name)
            subject = reference["subject"]
            version = reference["version"]
            # A version that was deleted softly still serves those that refer to it.
            path = f"/subjects/{quote(subject, safe='')}/versions/{version}?deleted=true"
            referred = self._get(path, f"version {version} of {subject}")
            self._add_references(referred, texts, seen)
            texts[name] = referred["schema"]

    def _get(self, path: str, description: str) -> dict[str, Any]:
        """Return the registry's entry at `path`.

        Raises `Rejection` if it has none, `BrokerError` if it refuses the login, and `Unavailable` for all else.
        """
        try:
            reply = httpx.get(self._url + path, auth=self._login, timeout=_TIMEOUT_SECONDS, **self._options)
        except httpx.HTTPError as error:
            raise Unavailable(f"cannot reach the schema registry ({type(error).__name__})") from None
        if reply.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            raise BrokerError("the schema registry refused the login; set TAILMON_REGISTRY_LOGIN to user:password")
        entry = _json_object(reply)
        if reply.is_success and isinstance(entry.get("schema"), str):
            return entry
        if entry.get("error_code") in _NOT_FOUND_CODES:
            raise Rejection("unreadable", f"the registry has no {description}")
        raise Unavailable(f"the schema registry gave HTTP {reply.status_code} and no schema; is its URL right?")
