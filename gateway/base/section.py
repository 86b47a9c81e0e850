"""What a package needs to declare its section of the site file."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

from gateway.base.errors import nearest

KeyPath = tuple[str | int, ...]
_LARGEST = 1e15


class Problem(NamedTuple):
    """A fault at `path` below the section. The loader adds the file and the line."""

    path: KeyPath
    message: str


@dataclass(frozen=True)
class Outline:
    """The names that a site file defines, for a section to check its references against."""

    batteries: Mapping[str, str | None]
    """Every logical battery, partitions too, with the name of what owns it."""
    meters: Sequence[str]

    def check_battery(self, name: str, *path: str | int) -> Iterator[Problem]:
        if name not in self.batteries:
            yield Problem(path, f"there is no battery '{name}'; {nearest(name, self.batteries)}")

    def check_meter(self, name: str, *path: str | int) -> Iterator[Problem]:
        if name not in self.meters:
            yield Problem(path, f"there is no meter '{name}'; {nearest(name, self.meters)}")


class Section(BaseModel):
    """A part of the site file. A validator that raises ValueError is reported at its line."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _check_number(cls, written: Any, convert: Callable[[Any], Any]) -> Any:
        """Pydantic would take `true` for 1, and a size such as 1e308 would overflow in the first product."""
        value = convert(written)
        if type(value) in (int, float):
            if isinstance(written, bool):
                raise ValueError("should be a number")
            if abs(value) > _LARGEST:
                raise ValueError("is too large; check its unit")
        return value

    def problems(self, outline: Outline) -> Iterable[Problem]:
        """Faults that only show beside the rest of the file, such as a battery that does not exist."""
        return ()

    def warnings(self) -> Iterable[Problem]:
        """What is legal but unwise. `check` prints these and `run` logs them."""
        return ()


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _parse_address(value: Any) -> Address:
    if isinstance(value, Address):
        return value
    host, _, port = str(value).strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
        raise ValueError(f"'{value}' is not an address; write HOST:PORT, such as 127.0.0.1:20000")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def check_name(name: str) -> str:
    """Battery and meter names become IEC 61850 names, CSV columns and broker subjects, so they are plain."""
    plain = name.replace("_", "").replace("-", "")
    if not (plain.isascii() and plain.isalnum() and len(name) <= 48):
        raise ValueError(f"'{name}' cannot be a name; use up to 48 letters, digits, '_' and '-'")
    return name


Listen = Annotated[
    Address, PlainValidator(_parse_address), PlainSerializer(str), WithJsonSchema({"type": ["string", "integer"]})
]
"""HOST:PORT, or a bare port on loopback."""
SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
"""A path relative to the site file."""
Name = Annotated[str, AfterValidator(check_name)]
Percent = Annotated[float, Field(ge=0, le=100)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
