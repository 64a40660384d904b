/* A fault as an HTTP error, in the form of RFC 9457. */
#pragma once

#include "controller/api/schema.h"
#include "controller/core/fault.h"

#define PROBLEM_TYPE "application/problem+json"

extern const struct schema_field problem_schema[];

unsigned problem_status(const struct fault *fault);

/* The body, which the caller frees. */
char *problem_format(const struct fault *fault);
