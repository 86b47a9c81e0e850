"""Curves, in engineering units. The signals `curve.N` hold them as the wire has them."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field
from typing_extensions import TypedDict

from gateway.base.errors import BadInput, nearest
from gateway.der.basics.pairs import MAX_PAIRS
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.commands.request import Write
from gateway.der.curves import review
from gateway.der.curves.curve import UNITS, Curve, CurveType, X, Y
from gateway.der.curves.references import CURVES, REFERENCES, curve_signal, scheduled_curves
from gateway.der.curves.shape import flaw
from gateway.der.der import Der
from gateway.der.modes.mode import MODES
from gateway.der.signals.signal import SIGNALS
from gateway.web.parameters import Body, Caller, Face
from gateway.web.revisions import Replaces, check_unchanged, revision_of
from gateway.web.routes.commands import Key, Receipt, Timing, carry_out

router = APIRouter(tags=["curves"])
Number = Annotated[int, Path(ge=CURVES[0], le=CURVES[-1])]
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]
Word = Annotated[str, Field(max_length=60)]


class NewCurve(Body):
    type: Word = Field(examples=["volt_var"])
    x_units: Word | None = Field(default=None, description="Default: the type's usual one")
    y_units: Word | None = None
    points: list[tuple[Coordinate, Coordinate]] = Field(min_length=1, max_length=MAX_PAIRS)
    use_for: Word | None = Field(default=None, description="A setting that then names it, such as volt_var.curve")
    enable: bool = Field(default=False, description="With `use_for`: enable that mode too")


class Conversion(Body):
    curve: NewCurve
    x_units: Word
    y_units: Word


class Converted(TypedDict):
    points: list[tuple[float, float]]
    cleared: bool


class Review(TypedDict):
    doubts: list[str]


class StoredCurve(Receipt):
    number: int


class CurveUse(TypedDict):
    """A setting that can name a curve of some type."""

    setting: str
    title: str
    access: str
    number: int
    enabled: bool


class CurveKind(TypedDict):
    type: str
    x_units: list[str]
    y_units: list[str]
    settings: list[str]
    uses: list[CurveUse]


class ListedCurve(TypedDict):
    number: int
    type: str
    x_units: str
    y_units: str
    points: list[tuple[float, float]]
    named_by: list[str]
    followed: bool
    schedules: list[int]
    in_use: bool
    revision: str


class Curves(TypedDict):
    types: list[CurveKind]
    curves: list[ListedCurve]
    free_numbers: list[int]


def _word(kind: type[CurveType | X | Y], code: int) -> str:
    """A master may have written a code that has no name."""
    return kind(code).name.lower() if code in set(kind) else str(code)


def _code(key: str, word: str | None, choices: tuple[CurveType | X | Y, ...]) -> int:
    by_word = {choice.name.lower(): choice.value for choice in choices}
    if word is not None and word not in by_word:
        raise BadInput(f"{key} cannot be '{word}'; {nearest(word, by_word)}")
    return choices[0].value if word is None else by_word[word]


def _use(der: Der, setting: str) -> CurveUse:
    mode, signal = MODES[REFERENCES[setting].enabled], SIGNALS[setting]
    part = signal.description.partition(":")[0]
    return {
        "setting": setting,
        "title": mode.title if part == "Curve" else f"{mode.title}: {part[0].lower()}{part[1:]}",
        "access": signal.access.name.lower(),
        "number": der[setting],
        "enabled": der[mode.enabled],
    }


def _settings_for(der: Der, code: int) -> list[str]:
    return [name for name, reference in REFERENCES.items() if reference.type == code and der.supports(name)]


def _kinds(der: Der) -> list[CurveKind]:
    return [
        {
            "type": _word(CurveType, code),
            "x_units": [_word(X, unit) for unit in x_units],
            "y_units": [_word(Y, unit) for unit in y_units],
            "settings": settings,
            "uses": [_use(der, setting) for setting in settings],
        }
        for code, (x_units, y_units) in UNITS.items()
        if (settings := _settings_for(der, code))
    ]


def _revision(der: Der, number: int) -> str:
    curve: Curve = der[curve_signal(number)]
    return revision_of(None if curve == Curve() else curve)


def _listed(der: Der, number: int) -> ListedCurve:
    curve: Curve = der[curve_signal(number)]
    named_by = [name for name in REFERENCES if der[name] == number]
    modes = [MODES[REFERENCES[name].enabled] for name in named_by]
    schedules = sorted({slot for slot, scheduled in scheduled_curves(der) if scheduled == number})
    return {
        "number": number,
        "type": _word(CurveType, curve.type),
        "x_units": _word(X, curve.x_units),
        "y_units": _word(Y, curve.y_units),
        "points": curve.engineering_points(),
        "named_by": named_by,
        "followed": any(der[mode.enabled] for mode in modes),
        "schedules": schedules,
        "in_use": bool(schedules) or any(der[mode.enabled] or der.value(mode.active) for mode in modes),
        "revision": _revision(der, number),
    }


def _free_numbers(der: Der) -> list[int]:
    """Highest first, since masters fill theirs from 1."""
    empty = [number for number in reversed(CURVES) if der[curve_signal(number)] == Curve()]
    return [number for number in empty if not der.value(f"{curve_signal(number)}.referenced")]


def _parsed(new: NewCurve) -> Curve:
    code = CurveType(_code("type", new.type, tuple(map(CurveType, UNITS))))
    x_units, y_units = _code("x_units", new.x_units, UNITS[code][0]), _code("y_units", new.y_units, UNITS[code][1])
    return Curve.of(code, x_units, y_units, new.points)


def _usable(new: NewCurve) -> Curve:
    curve = _parsed(new)
    if why := flaw(curve, CurveType(curve.type)):
        raise BadInput(f"the curve {why}")
    return curve


def _writes(der: Der, number: int, new: NewCurve) -> list[Write]:
    curve = _usable(new)
    writes = [Write(der.name, curve_signal(number), curve)]
    if new.use_for is not None or new.enable:
        if new.use_for not in REFERENCES:
            fitting = " or ".join(name for name, reference in REFERENCES.items() if reference.type == curve.type)
            raise BadInput(f"say what the curve is for: use_for must be {fitting}")
        writes.append(Write(der.name, new.use_for, number))
        writes += [Write(der.name, REFERENCES[new.use_for].enabled, True)] if new.enable else []
    return writes


def _same_end(der: Der, setting: str | None) -> Timing:
    """Keep the mode's end. Naming a curve restarts its timer, and an hour's mode must not then run for ever."""
    mode = MODES[REFERENCES[setting].enabled] if setting else None
    if mode is None or not der[mode.enabled] or der[mode.reverts_at] is None:
        return Timing()
    return Timing.model_construct(lasts_s=max(der[mode.reverts_at] - der.context.clock.utc_s(), 1.0))


def _bases(der: Der) -> review.Bases:
    rated = der.battery.status.expected
    return review.Bases(
        voltage_v=der.value("grid.reference_voltage_v"),
        frequency_hz=der.value("grid.nominal_frequency_hz"),
        charge_w=rated.max_charge_w,
        discharge_w=rated.max_discharge_w,
        reactive_var=rated.max_var,
        apparent_va=rated.max_va,
    )


@router.get("/batteries/{battery}/curves")
async def list_curves(battery: str, web: Face) -> Curves:
    """The curves that the battery holds, and the types that it can follow. One that is `in_use` cannot be changed."""
    der = web.der(battery)
    curves = [_listed(der, number) for number in CURVES if der[curve_signal(number)] != Curve()]
    return {"types": _kinds(der), "curves": curves, "free_numbers": _free_numbers(der)}


@router.post("/batteries/{battery}/curves")
async def add_curve(battery: str, new: NewCurve, web: Face, caller: Caller) -> StoredCurve:
    """Store it under a free number. A mode that switches to it ends when it would have."""
    der = web.der(battery)
    if not (free := _free_numbers(der)):
        raise Refusal(Cause.IN_USE, f"{battery} holds {len(CURVES)} curves already; delete one first")
    writes = _writes(der, free[0], new)
    return {**carry_out(web, caller, writes, _same_end(der, new.use_for)), "number": free[0]}


@router.put("/batteries/{battery}/curves/{number}")
async def store_curve(
    battery: str, number: Number, new: NewCurve, web: Face, caller: Caller, key: Key = None, replaces: Replaces = None
) -> Receipt:
    """Points are rounded to what DNP3 can carry. A curve that a mode follows cannot be changed: fill another."""
    der = web.der(battery)
    check_unchanged(replaces, _revision(der, number), f"curve {number}")
    return carry_out(web, caller, _writes(der, number, new), Timing(), key)


@router.delete("/batteries/{battery}/curves/{number}")
async def delete_curve(battery: str, number: Number, web: Face, caller: Caller, replaces: Replaces = None) -> Receipt:
    """The settings that name it then name no curve."""
    der = web.der(battery)
    check_unchanged(replaces, _revision(der, number), f"curve {number}")
    unnamed = [
        Write(battery, name, 0) for name in REFERENCES if der[name] == number and not der[REFERENCES[name].enabled]
    ]
    return carry_out(web, caller, [*unnamed, Write(battery, curve_signal(number), Curve())], Timing())


@router.post("/batteries/{battery}/curve-review")
async def review_curve(battery: str, new: NewCurve, web: Face) -> Review:
    """What in the curve looks like a slip, such as 500 % or a point out of order. It changes nothing."""
    return {"doubts": review.doubts(_usable(new), _bases(web.der(battery)))}


@router.post("/batteries/{battery}/curve-conversion")
async def convert_curve(battery: str, wanted: Conversion, web: Face) -> Converted:
    """The same curve in other units. Where Y cannot be converted, it is `cleared` to figures that ask for nothing."""
    bases, old = _bases(web.der(battery)), _parsed(wanted.curve)
    new = _parsed(wanted.curve.model_copy(update={"x_units": wanted.x_units, "y_units": wanted.y_units}))
    xs = review.converted([x for x, _ in wanted.curve.points], X(old.x_units), X(new.x_units), bases)
    ys = review.converted([y for _, y in wanted.curve.points], Y(old.y_units), Y(new.y_units), bases)
    if xs is None:
        raise BadInput(f"{battery} has no rating to take a percentage of")
    neutral = {Y.POWER_FACTOR: 1.0, Y.SNAPSHOT_PCT: 100.0}.get(Y(new.y_units), 0.0)
    points = zip(xs, ys or [neutral] * len(xs), strict=True)
    return {"points": Curve.of(new.type, new.x_units, new.y_units, points).engineering_points(), "cleared": ys is None}
