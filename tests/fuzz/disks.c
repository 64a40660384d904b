/* The values of --cache-dir, one on each line, and the same bytes as a disk's record. */
#include <stdlib.h>

#include "surrogated/cache/ledger.h"
#include "surrogated/cache_folders.h"
#include "tests/fuzz/fuzz.h"

static void read_folders(struct span input)
{
    struct words values = {0};
    while (input.length) {
        char *line = span_copy(span_cut(&input, '\n'));
        if (*line)
            words_add(&values, line);
        free(line);
    }
    struct cache_folders folders = {0};
    struct error error = {{0}};
    if (cache_folders_parse(&values, GIB, &folders, &error))
        assert(folders.count >= values.count && cache_folders_capacity(&folders) >= 0);
    else
        assert(error.message[0]);
    for (size_t i = 0; i < folders.count; i++)
        assert(folders.items[i].path[0] && folders.items[i].capacity >= CACHE_LEAST_CAPACITY &&
               folders.items[i].capacity <= CACHE_MOST_CAPACITY);
    cache_folders_free(&folders);
    words_free(&values);
}

static void read_record(struct span input)
{
    struct ledger_record record;
    assert(ledger_parse(input, &record) == record.exists);
    assert(record.self >= 0 && !ledger_lists(&record.members, 0));
    struct ledger *ledger = ledger_create(1);
    ledger_inherit(ledger, &record);
    assert(ledger_version(ledger) > 1 || !(record.members.length + record.dropped.length));
    ledger_free(ledger);
    ledger_record_free(&record);
}

void fuzz_disks(struct span input)
{
    read_folders(input);
    read_record(input);
}
