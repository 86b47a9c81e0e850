"""The shape of an answer as lines of text, such as `GET /status .batteries[].soc_pct: number`."""

import csv
import io
import re
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import httpx

from tools.gateway_process import GatewayProcess

T = TypeVar("T")
TOKEN = "release-test-token"
WAIT_S = 90
_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


def shape(value: Any, path: str) -> Iterator[str]:
    """Each field is there, and has a type unless it is null. Keys that are data, such as signal names, become `*`."""
    yield path
    if value is not None:
        yield f"{path}: {_TYPES[type(value)]}"
    if isinstance(value, list):
        for item in value:
            yield from shape(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            is_field = re.fullmatch(r"[A-Za-z_]\w*", key) and not re.fullmatch(r"[0-9a-f]{8,}", key)
            yield from shape(item, f"{path}.{key if is_field else '*'}")


def shortest(lines: Iterable[str]) -> list[str]:
    """Without the lines that another one implies."""
    found = set(lines)
    return sorted(found - {line.rpartition(": ")[0] for line in found})


def wait_for(condition: Callable[[], T | None], what: str) -> T:
    deadline_s = time.monotonic() + WAIT_S
    while not (result := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited {WAIT_S} s for {what}")
        time.sleep(0.05)
    return result


class Caller(httpx.Client):
    """A client of one gateway. `call` notes the shape of each answer in `lines`."""

    def __init__(self, gateway: GatewayProcess) -> None:
        self.root = f"http://{gateway.endpoints['web']}"
        super().__init__(base_url=f"{self.root}/api/v1", headers={"Authorization": f"Bearer {TOKEN}"}, timeout=60)
        self.lines: set[str] = set()

    def call(self, route: str, json: Any = None, text: str | None = None, **names: object) -> Any:
        """`route` is as in `GET /batteries/{battery}`, and `names` fill its gaps."""
        method, _, path = route.partition(" ")
        url = self.root + path if path in ("/healthz", "/metrics") else path.format(**names)
        answer = self.request(method, url, json=json, content=text)
        kind = answer.headers.get("content-type", "nothing").partition(";")[0]
        label = f"{route} {answer.status_code}"
        self.lines.add(f"{label} is {kind}")
        if kind == "application/json" and answer.content:
            self.lines.update(shape(body := answer.json(), f"{label} $"))
            if answer.is_error:
                self.lines.add(f"{label} cause {body['cause']}")
            return body
        if kind == "text/csv":
            header = next(csv.reader(io.StringIO(answer.content.decode("utf-8-sig"))))
            self.lines.update(f"{label} column {place} {name}" for place, name in enumerate(header, 1))
        elif path == "/metrics":
            for name, labels in re.findall(r"^(\w+)(\{.*\})? ", answer.text, re.MULTILINE):
                self.lines.add(" ".join([label, name, *re.findall(r'(\w+)="', labels)]))
        return answer.content

    def answers(self, path: str, word: str) -> bool:
        """For a gateway that may be restarting."""
        try:
            return word in self.get(path).text
        except httpx.TransportError:
            return False

    def value(self, unit: str, signal: str) -> Any:
        """None unless it is of good quality."""
        found = self.get(f"/units/{unit}/signals/{signal}").raise_for_status().json()
        return found["value"] if found["quality"] in ("good", "calculated") else None

    def write(self, unit: str, values: dict[str, Any], **options: Any) -> Any:
        writes = [{"unit": unit, "signal": signal, "value": value} for signal, value in values.items()]
        return self.call("POST /commands", {"writes": writes, **options})

    def aim(self, battery: str, power_w: float, **options: Any) -> None:
        answer = self.write(
            battery, {"charge_discharge.target_w": power_w, "charge_discharge.enabled": True}, **options
        )
        if "cause" in answer:
            raise RuntimeError(answer["message"])

    def wait_until(self, unit: str, signal: str, wanted: float) -> None:
        def is_near() -> bool:
            return (value := self.value(unit, signal)) is not None and abs(value - wanted) <= 0.01 * abs(wanted) + 0.5

        wait_for(is_near, f"{unit}/{signal} to be {wanted}")
