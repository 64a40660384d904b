/* The fuzz targets. Each takes any bytes, and aborts if a parser breaks one of its promises. */
#pragma once

#include <assert.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

typedef void fuzz_target(struct span input);

fuzz_target fuzz_request, fuzz_http2_request, fuzz_reply, fuzz_chunked, fuzz_field_values,
    fuzz_proxy_header, fuzz_feed, fuzz_costs, fuzz_dns, fuzz_documents, fuzz_orders, fuzz_settings,
    fuzz_tables, fuzz_locators, fuzz_postgres, fuzz_sitemap, fuzz_calls, fuzz_purge_request,
    fuzz_rules, fuzz_acme, fuzz_logs, fuzz_control_stream, fuzz_disks, fuzz_journal, fuzz_patch,
    fuzz_validity, fuzz_greeting;

struct fuzz_entry {
    const char *name;
    fuzz_target *run;
};

/* Those of this program. It ends with a zeroed entry. */
extern const struct fuzz_entry fuzz_entries[];

#define FUZZ_NOW INT64_C(1772366400000000)

/* The input arrives as `first` bytes, and then `step` at a time. */
struct connection_infos {
    size_t first;
    size_t step;
};

/* Writes down all that a parser makes of the input, but not in which pieces. */
typedef void fuzz_reading(struct span input, struct connection_infos arrivals,
                          struct buffer *story);

/* Whether fuzz_compare_splits tries each place, which takes the square of the input's length. */
extern bool fuzz_tries_every_split;

/* Aborts unless the story is the same whole, byte by byte, and in two parts. */
void fuzz_compare_splits(struct span input, fuzz_reading *read);

/* The first bytes in a block of just their size, so that a sanitizer sees any read beyond. */
struct span fuzz_copy(struct span input, size_t length);
void fuzz_free(struct span copy);

/* The path of a file with these contents, until the next call. */
const char *fuzz_file(struct span contents);

/* ---- sandbox.c, for targets that run a whole daemon. No such daemon can connect to anything. */

/* A daemon that takes this many inputs, and is then replaced, so that its state stays small. */
struct sandbox {
    void (*start)(const char *folder);
    void (*stop)(void);
    int inputs;
};

/* Starts or replaces it if that is due. It is stopped at the exit, and its folder is removed. */
void sandbox_enter(const struct sandbox *sandbox);
