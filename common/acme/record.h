/*
 * All that is kept about one site's certificates: those that it has, how each host has fared, and
 * the order that is under way. Times are wall times, unless they are marked.
 */
#pragma once

#include "common/acme/certificate.h"
#include "common/acme/failure.h"

enum {
    ACME_MAX_NAMES = 100,    /* in one certificate */
    ACME_HOURLY_FAILURES = 5 /* validations of one host */
};

struct acme_host {
    char *name;
    enum acme_method method; /* to try next; the one that last worked, unless it has failed since */
    int64_t failures;        /* since its last certificate */
    int64_t prompt_tries;    /* how many more attempts need no back-off */
    int64_t backs_off_until;
    int64_t barred_until;                    /* by the authority's Retry-After */
    int64_t failed_at[ACME_HOURLY_FAILURES]; /* its last failed validations, the oldest first */
    int64_t batch; /* the most hosts in its order, while the one that is refused is searched for */
    bool is_suspect; /* it would probably fail an order of other hosts */
    struct acme_failure challenge_failures[ACME_METHOD_COUNT];
    struct acme_failure order_failure;
};

enum acme_stage {
    ACME_UNREAD,
    ACME_QUEUED,     /* its challenge waits for room */
    ACME_OFFERED,    /* its challenge is on its way to those who answer it */
    ACME_VALIDATING, /* the authority has been told to look */
    ACME_PASSED,
    ACME_FAILED,
    ACME_STAGE_COUNT
};

struct acme_authorization {
    char *url;
    enum acme_stage stage;
    char *name; /* these three are NULL while it is unread */
    char *challenge_url;
    char *token;
    enum acme_method method;
    int64_t offer; /* the number of the first offer that had it; 0 for none. It is not stored. */
};

/* A zeroed one is none. */
struct acme_order {
    struct words names;
    char *key;
    char *directory;
    char *url; /* NULL until it is placed */
    struct acme_authorization *authorizations;
    size_t authorization_count;
    bool omits_replaces;
    bool is_held_up; /* by a surrogate that lacks its challenges */
    int64_t mishaps; /* requests that got a 5xx, or no response */

    /* These are steady times, and are not stored. */
    int64_t last_progress;
    int64_t next_step;
};

struct acme_record {
    char *site;
    char *directory; /* at which its hosts have had their failures */
    bool is_on;      /* the site has `acme`. Otherwise its certificates serve until they expire. */
    struct acme_host *hosts;
    size_t host_count;
    struct acme_certificate *certificates; /* the newest first */
    size_t certificate_count;
    struct acme_order order;
};

static inline bool acme_is_wildcard(const char *name)
{
    return name[0] == '*';
}

/* What a site's definition asks for: a new {"acme": BOOLEAN, "names": [NAME]}. */
json_t *acme_wanted_by(const json_t *definition, bool is_in_fleet);

/* Keeps what is known of the hosts that stay, and ends an order that is no longer wanted. */
void acme_record_set_hosts(struct acme_record *record, const json_t *names, bool is_on);

/* These give NULL if there is none. A host's certificate is the newest with just that name. */
struct acme_host *acme_record_host(const struct acme_record *record, const char *name);
struct acme_certificate *acme_record_certificate(const struct acme_record *record,
                                                 const char *name);

/* Whether it is the certificate of one of the hosts. */
bool acme_record_relies_on(const struct acme_record *record,
                           const struct acme_certificate *certificate);

/* Takes it over. Unless it is the newest, it counts only for the names that no other has. */
void acme_record_add_certificate(struct acme_record *record, struct acme_certificate *certificate,
                                 bool is_newest);

/* Drops certificates that are replaced, or expired and not to be renewed. Says whether it did. */
bool acme_record_prune(struct acme_record *record, int64_t now);

void acme_order_clear(struct acme_order *order);
void acme_record_free(struct acme_record *record);

/* ---- record_json.c: the stored form ---- */

/* `stored` may be NULL. What is damaged in it is left out. */
struct acme_record acme_record_from_json(const char *site, const json_t *stored);
json_t *acme_record_to_json(const struct acme_record *record);

/* Appends {"site", "certificate", "key", "acme": true} for each certificate of a stored record. */
void acme_record_list_for_serving(const char *site, const json_t *stored, json_t *list);
