"""Lists what each message between gateways may hold, one fact on each line. It imports nothing else of `tools`.

A later release may add optional fields. It may not change a field's type or range, nor which fields are required:
one of the two sides would then refuse what the other sends.
"""

import json
import pkgutil
from collections.abc import Iterator
from typing import Any

_HTTP, _NATS = "gateway.net.messages", "gateway.net.fleet_messages"
CLASSES = {
    "BatteryReport": _HTTP,
    "BoundsAnswer": _HTTP,
    "Command": _HTTP,
    "Receipt": _HTTP,
    "Beacon": _NATS,
    "Catalog": _NATS,
    "SiteReport": _NATS,
    "HistoryBatch": _NATS,
    "Resend": _NATS,
}
_NOT_RULES = ("title", "description", "anyOf", "prefixItems")
_BY_SUBJECT = {"all": "Beacon", "report": "SiteReport", "history": "HistoryBatch"}


def message_class(kind: str) -> Any:
    return pkgutil.resolve_name(f"{CLASSES[kind]}:{kind}")


def kind_on(subject: str) -> str:
    words = subject.split(".")
    word = words[-1] if words[1] in ("up", "down") else words[1]
    return _BY_SUBJECT.get(word, word.title())


def message_rules() -> Iterator[str]:
    for kind in CLASSES:
        schema = message_class(kind).model_json_schema()
        yield from _rules(schema, schema.get("$defs", {}), kind, ())


def _rules(schema: Any, definitions: dict[str, Any], path: str, within: tuple[str, ...]) -> Iterator[str]:
    if reference := schema.get("$ref"):
        if reference not in within:
            yield from _rules(definitions[reference.rpartition("/")[2]], definitions, path, (*within, reference))
        return
    parts = {f".{name}": inner for name, inner in schema.get("properties", {}).items()}
    parts |= {f"[{place}]": inner for place, inner in enumerate(schema.get("prefixItems", ()))}
    parts |= {f"|{place}": inner for place, inner in enumerate(schema.get("anyOf", ()))}
    parts |= {f".<{pattern}>": inner for pattern, inner in schema.get("patternProperties", {}).items()}
    for key, step in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(key), dict):
            parts[step] = schema[key]
    own = {key: value for key, value in schema.items() if key not in _NOT_RULES and not isinstance(value, dict)}
    yield f"{path} {json.dumps(own, sort_keys=True)}"
    for step, inner in parts.items():
        yield from _rules(inner, definitions, path + step, within)


if __name__ == "__main__":
    print(*message_rules(), sep="\n")
