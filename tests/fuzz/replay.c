/* Runs each target on its kept cases, and on seeded changes of them, split at every byte. */
#include <glob.h>
#include <stdio.h>

#include "common/base/files.h"
#include "common/base/units.h"
#include "tests/fuzz/fuzz.h"

enum {
    CHANGES_A_CASE = 100
};

static void run_on_copy(fuzz_target *target, struct span input)
{
    struct span copy = fuzz_copy(input, input.length);
    target(copy);
    fuzz_free(copy);
}

/* Each change puts one of the case's own bytes in another's place, and some cut it short. */
static void replay(fuzz_target *target, const char *path)
{
    struct buffer bytes = {0};
    struct error error;
    if (!files_read(path, MIB, &bytes, &error) || !bytes.length) {
        fprintf(stderr, "%s is empty or cannot be read\n", path);
        exit(EXIT_FAILURE);
    }
    run_on_copy(target, buffer_span(&bytes));
    unsigned short seed[3] = {1, 2, 3};
    for (int change = 0; change < CHANGES_A_CASE; change++) {
        size_t place = (size_t)nrand48(seed) % bytes.length;
        char before = bytes.data[place];
        bytes.data[place] = bytes.data[(size_t)nrand48(seed) % bytes.length];
        run_on_copy(target, (struct span){bytes.data, change % 10 ? bytes.length : place + 1});
        bytes.data[place] = before;
    }
    buffer_free(&bytes);
}

int main(int argc, char **argv)
{
    fuzz_tries_every_split = true;
    for (const struct fuzz_entry *entry = fuzz_entries; entry->name; entry++) {
        char *pattern = memory_format("%s/%s/*", argc > 1 ? argv[1] : "cases", entry->name);
        glob_t cases;
        int failed = glob(pattern, 0, NULL, &cases);
        free(pattern);
        if (failed) {
            fprintf(stderr, "%s has no cases\n", entry->name);
            return EXIT_FAILURE;
        }
        for (size_t i = 0; i < cases.gl_pathc; i++)
            replay(entry->run, cases.gl_pathv[i]);
        printf("%s: %zu cases\n", entry->name, cases.gl_pathc);
        globfree(&cases);
    }
    return EXIT_SUCCESS;
}
