"""The short way for the commonest report, in which some measurements have new numbers and nothing else has changed.

Such a report is encoded once with gaps for the numbers and the time, and from then on is one `struct.pack`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from struct import Struct
from typing import Any, NamedTuple

from gateway.iec61850.mms import values
from gateway.iec61850.mms.reports import Heading
from gateway.iec61850.mms.routes import VALUE, Excerpt, Wiring, excerpts_of
from gateway.iec61850.mms.variables import Field, Sample, Sampler
from gateway.iec61850.model.objects import Attribute, DataObject, Origin

_FLOAT_BYTES = 4


class Stencil(NamedTuple):
    """The values are `pack(*arrange([*fixed, time, *news]))`, with the time as `values.utc_time` gives it."""

    route: int
    """Its place in the wiring."""
    heading: Heading
    pack: Callable[..., bytes]
    arrange: Callable[[Sequence[Any]], tuple[Any, ...]]
    fixed: list[bytes]


class _Blank:
    """A device that has had no command and no write."""

    def __init__(self, qualities: Mapping[DataObject, int]) -> None:
        self.qualities = qualities

    def sample(self, data_object: DataObject) -> Sample:
        return 0.0, self.qualities[data_object], 0.0

    def attribute(self, data_object: DataObject, attribute: Attribute, sample: Sampler) -> Any:
        return self.qualities[data_object] if attribute.origin is Origin.QUALITY else attribute.initial

    def block_attribute(self, block: str, name: str) -> Any:
        raise LookupError("a data set holds no report block")


@lru_cache(maxsize=1024)
def stencils_for(
    wiring: Wiring, objects: tuple[DataObject, ...], sources: tuple[int, ...], qualities: tuple[int, ...]
) -> tuple[Stencil, ...] | None:
    """For new values in all these objects, found at `sources` in the news. None if a report cannot be made so."""
    blank, stencils = _Blank(dict(zip(objects, qualities, strict=True))), []
    for route, excerpt in enumerate(excerpts_of(wiring, tuple((each, VALUE) for each in objects))):
        if excerpt is not None:
            if (stencil := _stencil(route, excerpt, dict(zip(objects, sources, strict=True)), blank)) is None:
                return None
            stencils.append(stencil)
    return tuple(stencils)


def _stencil(route: int, excerpt: Excerpt, source_of: Mapping[DataObject, int], blank: _Blank) -> Stencil | None:
    layout, gaps, fixed, run = ">", list[int](), list[bytes](), b""

    def leave_gap(code: str, source: int) -> None:
        """`source` counts from the time, which the news follow."""
        nonlocal layout, run
        layout += f"{len(run)}s{code}"
        gaps.append(source)
        fixed.append(run)
        run = b""

    for variable in excerpt.variables:
        fields = [each for each in variable.fields() if isinstance(each, Field)]
        if len({each.object for each in fields}) > 1 or not all(map(_is_predictable, fields)):
            return None
        whole, parts = variable.read(blank, blank.sample), [each.read(blank, blank.sample) for each in fields]
        if not whole.endswith(b"".join(parts)):  # its structures are nested
            return None
        run += whole[: -sum(map(len, parts))]
        for field, part in zip(fields, parts, strict=True):
            if field.attribute.origin is Origin.VALUE:
                run += part[:-_FLOAT_BYTES]
                leave_gap("f", 1 + source_of[field.object])
            elif field.attribute.origin is Origin.TIME:
                leave_gap(f"{len(part)}s", 0)
            else:
                run += part
    time_at = len(fixed) + 1
    arrange = itemgetter(*(at for place, source in enumerate(gaps) for at in (place, time_at + source)), len(fixed))
    return Stencil(
        route=route,
        heading=excerpt.heading,
        pack=Struct(f"{layout}{len(run)}s").pack,
        arrange=arrange,
        fixed=[*fixed, run],
    )


def _is_predictable(field: Field) -> bool:
    if field.attribute.origin is Origin.VALUE:
        return values.is_real(field.type)
    return field.attribute.origin is not Origin.PART
