/* What both versions of HTTP refuse, in the same words. */
#pragma once

#include "surrogated/http/reply_reader.h" /* for HEAD_LIMIT */
#include "surrogated/serve/exchange.h"

#define HEAD_TOO_LARGE "The request's head is above the limit of 80 KiB."
#define TOO_MANY_FIELDS "The request has more than the limit of 1000 header fields."
#define NOT_A_FORWARD_PROXY "This is not a forward proxy."
