"""Every failure leaves as `{"cause": ..., "message": ...}`, with the status that its cause calls for."""

from collections.abc import Mapping

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from gateway.base.errors import BadInput, GatewayError
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.commands.ports import StorageError
from gateway.web.encoding import Json
from gateway.web.input_messages import explain_faults

_STATUS_OF_CAUSE = {
    Cause.UNKNOWN: 404,
    Cause.NOT_AUTHORIZED: 403,
    Cause.NOT_SUPPORTED: 422,
    Cause.OUT_OF_RANGE: 422,
    Cause.STORAGE: 507,
}
_CONFLICT = 409
"""Every other cause is a state of the battery that stands in the way."""
_CAUSE_OF_STATUS = {404: "unknown", 405: "not_supported", 413: "too_large"}


class Failure(BaseModel):
    cause: str
    message: str


class HttpError(GatewayError):
    """A failure that the web face itself finds."""

    def __init__(
        self,
        status: int,
        cause: str,
        message: str,
        headers: Mapping[str, str] | None = None,
        fields: Mapping[str, str] | None = None,
    ) -> None:
        """`fields` join the cause and the message in the answer."""
        super().__init__(message)
        self.status, self.cause, self.headers, self.fields = status, cause, headers, fields or {}


def response_for(error: Exception) -> Json:
    headers: Mapping[str, str] | None = None
    fields: Mapping[str, str] = {}
    message = str(error)
    if isinstance(error, HttpError):
        status, cause, headers, fields = error.status, error.cause, error.headers, error.fields
    elif isinstance(error, Refusal):
        status, cause = _STATUS_OF_CAUSE.get(error.cause, _CONFLICT), error.cause.value
    elif isinstance(error, StorageError):
        status, cause = _STATUS_OF_CAUSE[Cause.STORAGE], Cause.STORAGE.value
    elif isinstance(error, RequestValidationError):
        status, cause, message = 422, "bad_input", explain_faults(error.errors())
    elif isinstance(error, HTTPException):
        status, message, headers = error.status_code, error.detail, error.headers
        cause = _CAUSE_OF_STATUS.get(status, "bad_input")
    else:
        status, cause = (422, "bad_input") if isinstance(error, BadInput) else (_CONFLICT, "refused")
    return Json({"cause": cause, "message": message, **fields}, status, headers)
