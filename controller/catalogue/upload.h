/*
 * A list of objects on its way into the catalogue. It is stored in parts, in the order of its
 * paths, where nothing but a job reads it. A part is a JSON array of [path, size, requests, head
 * size].
 */
#pragma once

#include "controller/core/fleet.h"
#include "controller/db/catalogue_jobs.h"

struct upload {
    int64_t id;
    int64_t parts;
    char *last_part; /* not stored yet; NULL for an empty list */
};

/* Stores all parts but the last, each in a turn of its own. Call upload_end either way. */
bool upload_begin(struct fleet *fleet, struct upload *upload, const json_t *objects,
                  struct fault *fault);

/* In the transaction that decides the job. False if a part has been lost. */
bool upload_complete(struct transaction *transaction, const struct upload *upload,
                     struct error *error);

/* Removes the stored parts of one that has failed, unless a job has them. */
void upload_end(struct fleet *fleet, struct upload *upload, bool has_failed);

/* These take a part. The last two go by its objects in the range, and take NULL too. */
const char *upload_last_path(const json_t *part);
json_t *upload_paths(const json_t *part, struct path_range range);
void upload_list(struct transaction *transaction, const json_t *part, struct path_range range);
