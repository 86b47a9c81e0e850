"""A fast path for the commonest report, in which some measurements have new numbers at the same time.

Such a report is encoded once, as a template with gaps for the numbers and the time. Then it is one `struct.pack`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from operator import is_, itemgetter
from struct import Struct
from typing import Any, NamedTuple

from gateway.iec61850.data import values
from gateway.iec61850.data.routes import Excerpt
from gateway.iec61850.data.variables import Field, Sample, Sampler
from gateway.iec61850.model.objects import Attribute, AttributeOrigin, DataObject

_FLOAT_BYTES = 4


def encode_numbers(excerpt: Excerpt, held: Mapping[DataObject, Sample]) -> bytes | None:
    """What reading each of the excerpt's variables would give, or None if it is not a report of this kind.

    No client may have selected, commanded or configured any of its objects.
    """
    numbers, qualities, times_s = zip(*map(held.__getitem__, excerpt.objects), strict=True)
    template = _template(excerpt, qualities)
    if template is None or not all(map(is_, times_s, repeat(times_s[0]))):
        return None
    try:
        return template.pack(*template.arrange([*template.fixed, values.utc_time(times_s[0]), *numbers]))
    except OverflowError:
        return None


class _Template(NamedTuple):
    pack: Callable[..., bytes]
    arrange: Callable[[Sequence[Any]], tuple[Any, ...]]
    """Puts the fixed parts, the time and the numbers into the order of the report."""
    fixed: list[bytes]


class _Blank:
    """A device that has had no command and no write."""

    def __init__(self, qualities: Mapping[DataObject, int]) -> None:
        self.qualities = qualities

    def sample(self, data_object: DataObject) -> Sample:
        return 0.0, self.qualities[data_object], 0.0

    def attribute(self, data_object: DataObject, attribute: Attribute, sample: Sampler) -> Any:
        return self.qualities[data_object] if attribute.origin is AttributeOrigin.QUALITY else attribute.initial

    def block_attribute(self, block: str, name: str) -> Any:
        raise LookupError("a data set holds no report block")


@lru_cache(maxsize=1024)
def _template(excerpt: Excerpt, qualities: tuple[int, ...]) -> _Template | None:
    blank = _Blank(dict(zip(excerpt.objects, qualities, strict=True)))
    layout, gaps, fixed, run = ">", list[int](), list[bytes](), b""

    def leave_gap(code: str, source: int) -> None:
        """`source` counts from the time, which the numbers follow."""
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
            if field.attribute.origin is AttributeOrigin.VALUE:
                run += part[:-_FLOAT_BYTES]
                leave_gap("f", 1 + excerpt.objects.index(field.object))
            elif field.attribute.origin is AttributeOrigin.TIME:
                leave_gap(f"{len(part)}s", 0)
            else:
                run += part
    if not gaps:
        return None
    time_at = len(fixed) + 1
    arrange = itemgetter(*(at for place, source in enumerate(gaps) for at in (place, time_at + source)), len(fixed))
    return _Template(Struct(f"{layout}{len(run)}s").pack, arrange, [*fixed, run])


def _is_predictable(field: Field) -> bool:
    if field.attribute.origin is AttributeOrigin.VALUE:
        return values.is_real(field.type)
    return field.attribute.origin is not AttributeOrigin.PART
