"""What Kafka Connect and Debezium add: an envelope with the schema, and decimals as bytes."""

import base64
from decimal import Decimal
from typing import Any

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_LONGEST_DECIMAL = 400  # bytes


def is_enveloped(message: Any) -> bool:
    return type(message) is dict and message.keys() == {"schema", "payload"}


def decimal_from(unscaled: Any, scale: Any) -> Decimal:
    """From a big-endian integer, as bytes or in base64. Raises `ValueError` or `TypeError`."""
    data = unscaled if isinstance(unscaled, bytes) else base64.b64decode(unscaled, validate=True)
    if not 0 < len(data) <= _LONGEST_DECIMAL or abs(int(scale)) > 1000:
        raise ValueError("it is no decimal")
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-int(scale)}")


def with_decimals(schema: Any, payload: Any) -> Any:
    """Base64 such as "1234" would otherwise pass for a number."""
    if type(schema) is not dict:
        return payload
    if type(payload) is str and schema.get("name") == _DECIMAL:
        return decimal_from(payload, schema["parameters"]["scale"])
    if type(payload) is list:
        return [with_decimals(schema.get("items"), each) for each in payload]
    if type(payload) is dict:
        fields = {each["field"]: each for each in schema.get("fields", ())}
        return {name: with_decimals(fields.get(name), value) for name, value in payload.items()}
    return payload
