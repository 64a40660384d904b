/* libFuzzer's way in. FUZZ_TARGET names the target. */
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static fuzz_target *target;
    for (const struct fuzz_entry *entry = fuzz_entries; !target && entry->name; entry++) {
        const char *name = getenv("FUZZ_TARGET");
        if (name && strcmp(name, entry->name) == 0)
            target = entry->run;
    }
    if (!target)
        abort();
    target((struct span){(const char *)data, size});
    return 0;
}
