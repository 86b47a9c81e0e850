"""The ways in which a request fails, from one variable up to the whole connection (ISO 9506-2)."""

from enum import Enum, IntEnum


class MalformedError(Exception):
    """The peer sent bytes that do not follow the protocol."""


class DataAccess(IntEnum):
    """DataAccessError."""

    HARDWARE_FAULT = 1
    TEMPORARILY_UNAVAILABLE = 2
    DENIED = 3
    TYPE_INCONSISTENT = 7
    UNSUPPORTED = 9
    NON_EXISTENT = 10
    VALUE_INVALID = 11


class AccessError(Exception):
    """One variable of a read or write failed. The others go on."""

    def __init__(self, code: DataAccess) -> None:
        super().__init__(code.name)
        self.code = code


class ServiceFault(Enum):
    """The class and code of a ServiceError."""

    OBJECT_UNDEFINED = 2, 1
    OBJECT_EXISTS = 2, 5
    PDU_SIZE = 3, 0
    NO_RESOURCE = 3, 4
    CONSTRAINT_CONFLICT = 4, 5
    ACCESS_UNSUPPORTED = 7, 1
    NON_EXISTENT = 7, 2
    ACCESS_DENIED = 7, 3
    FILE_OTHER = 11, 0
    FILE_POSITION_INVALID = 11, 5
    FILE_NON_EXISTENT = 11, 7


class ServiceError(Exception):
    """A whole request failed."""

    def __init__(self, fault: ServiceFault) -> None:
        super().__init__(fault.name)
        self.fault = fault
