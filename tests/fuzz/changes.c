/* The saved state with its journal, and the patches of manifests. */
#include "common/protocol/patch.h"
#include "surrogated/agent/state_file.h"
#include "tests/fuzz/fuzz.h"

/* Whatever state results, its saved form must give the same entries again. */
void fuzz_journal(struct span input)
{
    struct fleet_state states[2];
    fleet_state_init(&states[0]);
    fleet_state_init(&states[1]);
    if (state_file_parse(input, &states[0]) != JOURNAL_DAMAGED) {
        json_t *whole = fleet_state_whole(&states[0]);
        char *text = saved_format(whole);
        if (state_file_parse(span_of(text), &states[1]) != JOURNAL_INTACT ||
            memcmp(&states[0].digest, &states[1].digest, sizeof states[0].digest) != 0)
            abort();
        free(text);
        json_decref(whole);
    }
    fleet_state_free(&states[0]);
    fleet_state_free(&states[1]);
}

/* An earlier text, a NUL, and then what serves both as a patch and as a later text. */
void fuzz_patch(struct span input)
{
    struct span earlier =
        fuzz_copy(input, span_cut(&(struct span){input.data, input.length}, '\0').length);
    struct span later = span_skip(input, earlier.length + 1);
    struct buffer result = {0};
    json_t *patch = json_loadb(later.data, later.length, 0, NULL);
    patch_apply(patch, earlier, 1 << 16, &result);
    assert(result.length <= 1 << 16);
    json_decref(patch);

    buffer_clear(&result);
    struct text_outline outline = patch_outline(earlier);
    patch = patch_make(&outline, later);
    if (!patch_apply(patch, earlier, later.length, &result) ||
        !span_equal(buffer_span(&result), later))
        abort();
    json_decref(patch);
    patch_outline_free(&outline);
    buffer_free(&result);
    fuzz_free(earlier);
}
