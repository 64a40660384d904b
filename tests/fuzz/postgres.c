/* What is handed to libpq: the value of --database, and a text as a statement's parameter. */
#include <stdlib.h>
#include <string.h>

#include "controller/db/postgres/dial.h"
#include "controller/db/postgres/parameters.h"
#include "tests/fuzz/fuzz.h"

static bool is_utf8(const char *text)
{
    json_t *trial = json_string(text);
    bool valid = trial != NULL;
    json_decref(trial);
    return valid;
}

static void check_url(const char *url)
{
    if (pg_check_url(url, &(struct error){""}))
        free(pg_describe_url(url));
}

void fuzz_postgres(struct span input)
{
    char *text = span_copy(input);
    char *url = memory_format("postgresql://%s", text);
    check_url(text);
    check_url(url);
    free(url);

    struct parameters parameters;
    parameters_fill(&parameters, WITH(TEXT(text)));
    if (!is_utf8(parameters.values[0]) ||
        is_utf8(text) != (strcmp(parameters.values[0], text) == 0))
        abort();
    parameters_free(&parameters);
    free(text);
}
