/*
 * Sites by a label, such as a host. An index never changes. The next one is derived from it, and
 * shares all shards in which no label has changed. A zeroed index is empty.
 */
#pragma once

#include "common/base/buffer.h"
#include "surrogated/sites/served_site.h"

enum {
    SITE_INDEX_SHARDS = 128
};

struct site_index {
    size_t count;
    struct label_shard *shards[SITE_INDEX_SHARDS];
};

/* How the next index differs. A zeroed edit changes nothing. */
struct site_index_edit {
    bool is_touched[SITE_INDEX_SHARDS];
    struct buffer additions[SITE_INDEX_SHARDS];
};

/*
 * Adds a label, which lies in its site. If the site `is_replaced`, it removes the label instead,
 * and must be called for each label that the site has in the index.
 */
void site_index_edit(struct site_index_edit *edit, const char *label, struct served_site *served);

/* Frees the edit. The new index holds its sites. */
void site_index_derive(struct site_index *index, const struct site_index *earlier,
                       struct site_index_edit *edit);
void site_index_free(struct site_index *index);

/* Both return NULL for none. */
struct served_site *site_index_find(const struct site_index *index, struct span label);
const struct served_site *site_index_any(const struct site_index *index);

/* `earlier` is NULL for a site that is new, and `later` for one that is gone. */
typedef void site_change_visitor(void *context, const struct served_site *earlier,
                                 const struct served_site *later);

/* Visits each label that leads to another site in the two. */
void site_index_compare(const struct site_index *earlier, const struct site_index *later,
                        site_change_visitor *visit, void *context);
