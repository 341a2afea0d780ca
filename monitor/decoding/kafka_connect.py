"""What Kafka Connect and Debezium add: an envelope with the schema, and decimals as bytes."""

import base64
from decimal import Decimal
from typing import Any

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MOST_DECIMAL_BYTES = 400
_LARGEST_SCALE = 1000


def is_enveloped(message: Any) -> bool:
    return type(message) is dict and message.keys() == {"schema", "payload"}


def decimal_from(unscaled: Any, scale: Any) -> Decimal:
    """Return `unscaled` divided by ten to the power of `scale`, or raise `ValueError` or `TypeError`.

    `unscaled` is a signed big-endian integer, as bytes or in base64.
    """
    data = unscaled if isinstance(unscaled, bytes) else base64.b64decode(unscaled, validate=True)
    if not 0 < len(data) <= _MOST_DECIMAL_BYTES or abs(int(scale)) > _LARGEST_SCALE:
        raise ValueError("it is no decimal")
    digits = int.from_bytes(data, signed=True)
    exponent = -int(scale)
    return Decimal(f"{digits}e{exponent}")


def with_decimals(schema: Any, payload: Any) -> Any:
    """Return the payload with every field that its schema calls a decimal decoded.

    Base64 such as "1234" would otherwise pass for a number.
    """
    if type(schema) is not dict:
        return payload
    if type(payload) is str and schema.get("name") == _DECIMAL:
        return decimal_from(payload, schema["parameters"]["scale"])
    if type(payload) is list:
        return [with_decimals(schema.get("items"), item) for item in payload]
    if type(payload) is dict:
        schemas_by_name = {field["field"]: field for field in schema.get("fields", ())}
        return {name: with_decimals(schemas_by_name.get(name), value) for name, value in payload.items()}
    return payload
