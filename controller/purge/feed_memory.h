/*
 * What the polls for purges have last read of the log. Nearly all of them ask the same, so one
 * query serves the fleet. Each function takes the fleet's lock.
 */
#pragma once

#include "controller/core/fleet.h"

/* For a purge that the log has, with that stamp. */
void feed_memory_note_stamp(struct fleet *fleet, int64_t number, const char *stamp);

/* False if it is not the last purge, or if it takes a query to tell. */
bool feed_memory_is_last(struct fleet *fleet, int64_t number, const char *stamp);

/* A read of the log that found all the orders after one number. */
struct log_reading {
    int64_t began; /* steady, taken before its transaction */
    int64_t after;
    int64_t last;
};

/* It copies the orders. */
void feed_memory_note_reading(struct fleet *fleet, struct log_reading reading,
                              const json_t *orders);

/*
 * A copy of the orders after that number, up to the fleet's last purge, which `last` gets. NULL
 * unless they are from a read that began after the steady time `since`.
 */
json_t *feed_memory_orders(struct fleet *fleet, int64_t after, int64_t since, int64_t *last);

void feed_memory_free(struct fleet *fleet);
