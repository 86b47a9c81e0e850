"""JSON and CSV for responses, made in slices so that a large one does not hold up a command."""

import asyncio
import io
import json
import math
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from starlette.responses import JSONResponse, StreamingResponse

from gateway.base.tables import write_table
from gateway.base.utc import utc_text

T = TypeVar("T")
SLICE_S = 0.0003
_CSV_ROWS_PER_CHUNK = 200
_PAUSE_S = 0.001
"""Long enough for the loop to answer what arrived meanwhile, which a bare yield would only queue."""
_SHARE_OF_BUSY_LOOP = 0.25
"""The slices' share of a busy loop. Without it the console would starve just when it is needed."""
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=str).encode


def to_json(content: Any) -> str:
    """ASCII, with null for a number that JSON cannot hold."""
    try:
        return _encode(content)
    except ValueError:
        return _encode(_finite(content))


def _finite(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


class Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        return content if isinstance(content, bytes) else to_json(content).encode()


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """Give the loop a turn after each slice of work. The plant may change between two items."""
    pause_at_s = time.perf_counter() + SLICE_S
    for item in items:
        yield item
        if time.perf_counter() > pause_at_s:
            paused_s = time.perf_counter()
            await asyncio.sleep(_PAUSE_S)
            now_s = time.perf_counter()
            pause_at_s = now_s + max(SLICE_S, (now_s - paused_s - _PAUSE_S) * _SHARE_OF_BUSY_LOOP)


async def json_array(items: Iterable[Any]) -> str:
    return f"[{','.join([to_json(item) async for item in paced(items)])}]"


async def json_list(items: Iterable[Any]) -> Json:
    return Json((await json_array(items)).encode())


def attachment(filename: str) -> dict[str, str]:
    """`filename` is ours, or holds a checked battery name."""
    return {"Content-Disposition": f'attachment; filename="{filename}"'}


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    write_table(text, header, rows)
    return text.getvalue()


class Csv(StreamingResponse):
    media_type = "text/csv"


async def csv_download(filename: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Csv:
    """`rows` is read on a thread, so it must not look at the plant."""
    remaining = iter(rows)

    def next_rows() -> bytes:
        return csv_text((), islice(remaining, _CSV_ROWS_PER_CHUNK)).removeprefix("\n").encode(errors="backslashreplace")

    async def chunks(chunk: bytes) -> AsyncIterator[bytes]:
        yield csv_text(header, ()).encode("utf-8-sig")  # the mark tells Excel the encoding
        while chunk:
            yield chunk
            chunk = await asyncio.to_thread(next_rows)

    first = await asyncio.to_thread(next_rows)  # a damaged file is then an error, not an empty download
    return Csv(chunks(first), headers=attachment(filename))


def iso_time(utc_s: float) -> str:
    return utc_text(utc_s, "milliseconds")
