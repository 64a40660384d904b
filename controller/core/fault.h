/* Why an operation on the fleet failed: a message for a person, and a kind for the API's status. */
#pragma once

#include "common/base/error.h"

enum fault_kind {
    FAULT_INTERNAL, /* a zeroed fault has this kind, so `error` can be filled in alone */
    FAULT_INVALID,
    FAULT_UNAUTHORIZED,
    FAULT_FORBIDDEN,
    FAULT_ABSENT,
    FAULT_METHOD,
    FAULT_CONFLICT,
    FAULT_NAME_TAKEN, /* recurs with each report, and has been logged once */
    FAULT_GONE,
    FAULT_PRECONDITION,
    FAULT_TOO_LARGE,
    FAULT_NOT_AT_ORIGIN,
    FAULT_BUSY,
    FAULT_ORIGIN_FAILED,
    FAULT_UNAVAILABLE,
    FAULT_STANDBY, /* Nothing was done, so the call can be repeated at the active controller. */
};

struct fault {
    enum fault_kind kind;
    struct error error;
};

#define fault_set(fault, fault_kind, ...) \
    ((fault)->kind = (fault_kind), error_set(&(fault)->error, __VA_ARGS__))

/* Sets the fault and yields false, for "return REFUSE(fault, ...)". */
#define REFUSE(...) (fault_set(__VA_ARGS__), false)
