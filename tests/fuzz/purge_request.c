/* A request's head, as a purge in any dialect. What it names must be covered by its own bans. */
#include "common/protocol/fleet.h"
#include "surrogated/cache/bans.h"
#include "surrogated/front/http1_head.h"
#include "surrogated/serve/purge_dialects.h"
#include "tests/fuzz/fuzz.h"

static void check_covered(struct bans *bans, const struct words *targets, const char *ending)
{
    for (size_t i = 0; i < targets->count; i++) {
        struct error error;
        assert(target_check(span_of(targets->items[i]), &error));
        struct key key = {0};
        buffer_format(&key.text, "shop a.test:8443 %s%s", targets->items[i], ending);
        assert(bans_judge(bans, &key, NULL, 0).is_covered);
        key_free(&key);
    }
}

/* Returns how many things it names. */
static size_t check_selection(const struct purge_selection *selection)
{
    struct bans *bans = bans_create();
    bans_add(bans, &(struct purge_order){.mark = 1,
                                         .site = "shop",
                                         .paths = selection->paths,
                                         .prefixes = selection->prefixes});
    check_covered(bans, &selection->paths, "");
    check_covered(bans, &selection->prefixes, "x");
    bans_free(bans);
    for (size_t i = 0; i < selection->tags.count; i++) {
        const char *tag = selection->tags.items[i];
        assert(*tag && strlen(tag) <= FLEET_MAX_TAG && !strpbrk(tag, " \t,"));
    }
    return selection->paths.count + selection->prefixes.count + selection->tags.count;
}

void fuzz_purge_request(struct span input)
{
    struct http1_head head = {0};
    if (!http1_head_read(&(struct http1_scan){0}, input, &head) || !head.request)
        return;
    struct purge_request purge = {0};
    struct error error = {""};
    if (purge_dialects_have_method(head.request->method) ||
        purge_dialects_is_purging_get(head.request)) {
        if (purge_dialects_read(head.request, &purge, &error))
            assert(check_selection(&purge.hard) + check_selection(&purge.soft) > 0);
        else
            assert(*error.message);
    }
    purge_request_free(&purge);
    request_release(head.request);
}
