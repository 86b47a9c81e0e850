"""Solves in a process of its own, so that the gateway never waits for the solver, nor carries its memory."""

import asyncio
import contextlib
import os
import pickle
import sys
from collections.abc import Callable, Sequence

from gateway.base.errors import BadInput, GatewayError, require_extra
from gateway.offers.bounds import Situation
from gateway.offers.model import Options, Row, Tender

_LENGTH_BYTES = 8
_NICENESS = 10


def require_solver() -> None:
    require_extra("solver", "making offers", "numpy", "scipy")


async def solve_apart(
    situation: Situation, rows: Sequence[Row], options: Options, progress: Callable[[float], None], timeout_s: float
) -> Tender:
    require_solver()
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, env=one_thread
    )
    assert process.stdin is not None and process.stdout is not None
    try:
        async with asyncio.timeout(timeout_s):
            process.stdin.write(pickle.dumps((situation, rows, options)))
            process.stdin.close()
            while True:
                length = int.from_bytes(await process.stdout.readexactly(_LENGTH_BYTES))
                message = pickle.loads(await process.stdout.readexactly(length))
                if isinstance(message, Tender):
                    return message
                if isinstance(message, GatewayError):
                    raise message
                progress(message)
    except TimeoutError:
        raise BadInput(f"solving took over {timeout_s:g} s; ask for less, or raise offers.solve_timeout_s") from None
    except asyncio.IncompleteReadError:
        raise GatewayError("the solver ended without an answer; see the gateway's log") from None
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


def _serve() -> None:
    # Whatever a library prints goes to the log, not into the answer.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    if hasattr(os, "nice"):
        os.nice(_NICENESS)

    def send(message: object) -> None:
        data = pickle.dumps(message)
        answers.write(len(data).to_bytes(_LENGTH_BYTES) + data)
        answers.flush()

    situation, rows, options = pickle.load(sys.stdin.buffer)
    from gateway.offers.procedure import make_offers

    try:
        send(make_offers(situation, rows, options, send))
    except GatewayError as error:
        send(error)


if __name__ == "__main__":
    _serve()
