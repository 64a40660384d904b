/* The first bytes that a client sends to the controller. */
#include "controller/api/server/greeting.h"

#include <stdlib.h>

#include "tests/fuzz/fuzz.h"

void fuzz_greeting(struct span input)
{
    if (input.length == 0)
        return;
    size_t length = greeting_length(input);
    if (length == 0 || length > GREETING_LONGEST ||
        (greeting_kind(input) == CONNECTION_FLEET && length > input.length))
        abort();
}
