/* The thread that prepares prefetches, one at a time: it reads sitemaps and asks for sizes. */
#pragma once

/* Takes the struct fleet, and returns when that is stopping. */
void *prefetcher_main(void *context);
