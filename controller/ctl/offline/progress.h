/* Notes on standard error and, if that is a terminal, one line that shows how far a long run is. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "controller/sim/input/observer.h"

struct progress {
    struct observer observer;
    char task[96]; /* the product's own words, never the user's */
    int64_t next_time;
    bool is_shown;
};

/* It must not move afterwards. */
void progress_start(struct progress *progress);

/* Names what the coming stages belong to: run `index`, from 0, of `count`. */
void progress_name_run(struct progress *progress, const char *name, size_t index, size_t count);

/* Wipes the line. Call it before any other output. */
void progress_clear(struct progress *progress);
