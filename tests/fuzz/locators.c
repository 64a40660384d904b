/* A host name, a path or a URL, as an operator types it. */
#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/match/target.h"
#include "controller/core/locator.h"
#include "tests/fuzz/fuzz.h"

/* A stored site is respelt each time that it is read, and must stay the same site. */
static void check_settles(char *(*respell)(const char *text), const char *text)
{
    char *once = respell(text);
    char *twice = respell(once);
    if (!strpbrk(once, " \t") && strcmp(once, twice) != 0)
        abort();
    host_name_refuse(once, &(struct error){""});
    free(twice);
    free(once);
}

void fuzz_locators(struct span input)
{
    char *text = span_copy(input);
    check_settles(host_name_respell, text);
    check_settles(host_name_respell_url, text);
    struct error error;
    struct locator locator;
    struct buffer target = {0};
    if (locator_split(text, &locator, &target, &error) &&
        (!target_check(buffer_span(&target), &error) ||
         locator_host(&locator).length > strlen(locator.authority)))
        abort();
    locator_check_single(text, &error);
    json_t *warnings = json_array();
    locator_warn(warnings, text);
    json_decref(warnings);
    buffer_free(&target);
    free(text);
}
