/*
 * xxHash for whole bodies. Its functions for x86 assume no more than SSE2, unless the library also
 * has those that use what the processor offers. The sums are the same.
 */
#pragma once

#include <xxhash.h>

#ifdef HAVE_XXHASH_DISPATCH
#include <xxh_x86dispatch.h>

/* The first call makes that choice without a lock. */
__attribute__((constructor)) static void checksum_choose_functions(void)
{
    volatile XXH64_hash_t kept = XXH3_64bits((char[1024]){0}, 1024);
    (void)kept;
}
#endif
