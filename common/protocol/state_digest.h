/*
 * The desired state as named entries in a few sections, and its version: the sum of the entries'
 * hashes. Both ends keep that sum up at the cost of only the entries that change.
 */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum state_section {
    STATE_SITES,        /* a definition, by its site */
    STATE_CERTIFICATES, /* a list, by its site */
    STATE_ROSTER,       /* a member, by its name */
    STATE_VALUES,       /* each other field of a whole state, by its key */
    STATE_SECTION_COUNT
};

/* Their keys in a message. */
extern const char *const state_section_names[STATE_SECTION_COUNT];

/* The significant digits with which a state's real numbers are hashed, and so must be written. */
#define STATE_REAL_DIGITS 15
#define STATE_JSON_FLAGS (JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(STATE_REAL_DIGITS))

/* A zeroed one is that of no entries. */
struct state_digest {
    uint64_t halves[2];
};

struct state_version {
    char text[33];
};

/* Of one entry. It is zero for NULL and for JSON's null, which both stand for no entry. */
struct state_digest state_digest_of(enum state_section section, const char *name, json_t *value);

void state_digest_replace(struct state_digest *sum, struct state_digest earlier,
                          struct state_digest later);
struct state_version state_digest_version(struct state_digest sum);
