"""The shapes of messages, of an OpenAPI document and of metrics, as sets of texts. None may be lost."""

from prometheus_client.parser import text_string_to_metric_families

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", list: "array", dict: "object"}


def assert_none_lost(new, old):
    assert old, "the release gave nothing to compare with"
    assert sorted(old - new) == []


def fields(value, place=""):
    """Every field of a JSON value, and the types that it is seen with."""
    found = {place} if value is None else {place, f"{place}: {_TYPES[type(value)]}"}
    if isinstance(value, dict):
        return found.union(*(fields(inner, f"{place}.{name}") for name, inner in value.items()))
    if isinstance(value, list):
        return found.union(*(fields(inner, f"{place}[]") for inner in value))
    return found


def metrics(text):
    """Each sample's name with its type and its labels' names."""
    return {
        f"{family.type} {sample.name} {sorted(sample.labels)}"
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def _schema(document, schema, place):
    yield place
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    types = schema.get("type", [])
    yield from (f"{place}: {name}" for name in ([types] if isinstance(types, str) else types))
    yield from (f"{place} = {choice}" for choice in schema.get("enum", ()))
    yield from (f"{place}.{name} is required" for name in schema.get("required", ()))
    for option in schema.get("anyOf", ()):
        yield from _schema(document, option, place)
    if "items" in schema:
        yield from _schema(document, schema["items"], f"{place}[]")
    for name, inner in schema.get("properties", {}).items():
        yield from _schema(document, inner, f"{place}.{name}")


def _body(document, body, place):
    yield place
    for kind, content in body.get("content", {}).items():
        yield from _schema(document, content["schema"], f"{place} ({kind})")


def _request(document, operation):
    for each in operation.get("parameters", ()):
        place = f"{each['in']} {each['name']}"
        yield from _schema(document, each["schema"], place)
        if each.get("required"):
            yield f"{place} is required"
    if body := operation.get("requestBody"):
        yield from _body(document, body, "body")
        if body.get("required"):
            yield "body is required"


def routes(document):
    """For each route, what it offers to a client and what it demands of one."""
    found = {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            request = set(_request(document, operation))
            offers = {each.removesuffix(" is required") for each in request}
            for status, reply in operation["responses"].items():
                offers.update(_body(document, reply, f"reply {status}"))
            found[f"{method.upper()} {path}"] = offers, {each for each in request if each.endswith(" is required")}
    return found
