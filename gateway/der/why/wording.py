"""Figures and chains of reasons, in an operator's words."""

from collections.abc import Iterable, Iterator, Sequence

from gateway.der.why.reason import Factor, Reason

_MAX_NAMED = 3
_NOUNS = {Factor.MEMBERS: "member", Factor.SOURCE: "source"}


def amount(value: float, unit: str = "W") -> str:
    """A size, such as "12.5 kW"."""
    size = abs(value)
    divisor, prefix = (1e6, "M") if size >= 999_500 else (1e3, "k") if size >= 999.5 else (1, "")
    return f"{size / divisor:.3g} {prefix}{unit}" if prefix else f"{size:.0f} {unit}"


def flow(power_w: float) -> str:
    """Such as "5 kW of charge"."""
    return f"{amount(power_w)} of {direction(power_w)}" if abs(power_w) >= 0.5 else "0 W"


def direction(sign: float) -> str:
    return "discharge" if sign > 0 else "charge"


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(names) > _MAX_NAMED:
        return f"{', '.join(names[:_MAX_NAMED])} and others"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def summary(reasons: Iterable[Reason], viewpoint: str = "", for_outsider: bool = False, most: int = 3) -> str:
    """Where the chains end, in one line. Every battery but `viewpoint` is named, and equal reasons are told once."""
    names_by_phrase: dict[tuple[str, str], list[str]] = {}
    for noun, end in _ends(reasons):
        names = names_by_phrase.setdefault(
            ("itself" if end.battery == viewpoint else noun, end.phrase(for_outsider)), []
        )
        if end.battery not in names:
            names.append(end.battery)
    parts = []
    for (noun, phrase), names in names_by_phrase.items():
        if noun == "itself":
            parts.append(phrase)
        else:
            subject = f"{noun}{'s' * (len(names) > 1)}" if noun else "on"
            parts.append(f"{subject} {listed(names)}: {phrase}")
    return "; ".join(parts[:most] + ["and more"] * (len(parts) > most))


def _ends(reasons: Iterable[Reason], noun: str = "") -> Iterator[tuple[str, Reason]]:
    """The last link of each chain, and what its battery is to the one before it."""
    for reason in reasons:
        if reason.because:
            yield from _ends(reason.because, _NOUNS.get(reason.factor, ""))
        else:
            yield noun, reason
