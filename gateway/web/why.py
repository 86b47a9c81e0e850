"""The reasons for a battery's power, and what the site does as a whole, as the API gives them."""

from collections.abc import Iterable
from typing import Literal

from typing_extensions import TypedDict

from gateway.der.why import wording
from gateway.der.why.explanation import Activity, Explanation
from gateway.der.why.reason import Factor, Reason, walk

Part = Literal["asks", "decides", "also"]


class Link(TypedDict):
    """One step of a chain. The links that explain it follow it, one level deeper."""

    part: Part
    depth: int
    battery: str
    factor: Factor
    text: str
    by: str | None
    by_role: str | None


class Why(TypedDict):
    activity: Activity
    summary: str
    also: str
    chain: list[Link]


def links(part: Part, reasons: Iterable[Reason]) -> list[Link]:
    return [
        {
            "part": part,
            "depth": depth,
            "battery": reason.battery,
            "factor": reason.factor,
            "text": reason.text,
            "by": reason.by.name if reason.by else None,
            "by_role": reason.by.role.value if reason.by else None,
        }
        for depth, reason in walk(reasons)
    ]


def why(explanation: Explanation) -> Why:
    asks, decides, also = explanation.asks, explanation.decides, explanation.also
    return {
        "activity": explanation.activity,
        "summary": explanation.summary,
        "also": wording.sentence(wording.summary(also, explanation.battery)),
        "chain": links("asks", asks) + links("decides", decides) + links("also", also),
    }
