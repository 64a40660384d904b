#include "surrogated/cache/bans.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/list.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/protocol/fleet.h"
#include "surrogated/cache/url.h"
#include "surrogated/runtime/locks.h"

/* A fill that outlasts a retired ban is not stored. */
#define RETIRED_LIFETIME HOUR
#define MOST_RETIRED_BYTES (8 * MIB)

/* The first byte of a ban's name. A site, a space and a text follow. */
#define BY_PATH "=" /* its text is the bytes of a url_hash */
#define BY_PREFIX "^"
#define BY_TAG "#" /* with no text, it stands for any of the site's tags */
#define EVERYTHING "*"

/* Where origins name a reply's tags, and what parts them there. */
#define BLANKS_OR_COMMAS " \t,"
static const struct {
    struct span name;
    const char *separators;
} tag_fields[] = {
#define TAG_FIELD(name, separators)          \
    {                                        \
        {name, sizeof(name) - 1}, separators \
    }
    TAG_FIELD("surrogate-key", BLANKS_OR_COMMAS),
    TAG_FIELD("cache-tag", BLANKS_OR_COMMAS),
    TAG_FIELD("cache-tags", BLANKS_OR_COMMAS),
    TAG_FIELD("x-cache-tags", BLANKS_OR_COMMAS),
    TAG_FIELD("purge-cache-tags", BLANKS_OR_COMMAS),
    TAG_FIELD("x-drupal-cache-tags", BLANKS_OR_COMMAS),
    TAG_FIELD("x-magento-tags", BLANKS_OR_COMMAS),
    TAG_FIELD("xkey", BLANKS_OR_COMMAS),
    TAG_FIELD("x-shopware-cache-id", BLANKS_OR_COMMAS ";"),
#undef TAG_FIELD
};

/* All the purges of one path, prefix or tag. */
struct ban {
    struct table_link link;
    struct list_link by_mark;
    int64_t mark;
    int64_t added; /* steady */
    struct {
        int64_t mark;
        int64_t time;
    } latest[PURGE_FORCE_COUNT];
    size_t length;
    char name[];
};

struct bans {
    pthread_rwlock_t lock;
    _Atomic int64_t mark;
    _Atomic int64_t forgotten; /* the highest mark of a ban that has gone */
    struct table table;
    struct list by_mark;
    int64_t bytes;
    uint32_t
        prefixes_of_length[TARGET_MAX_LENGTH + FLEET_MAX_NAME + 3]; /* by their names' length */
};

struct bans *bans_create(void)
{
    struct bans *bans = memory_zeroed(1, sizeof *bans);
    locks_init_fair(&bans->lock);
    return bans;
}

static void free_ban(struct table_link *link)
{
    free(CONTAINER_OF(link, struct ban, link));
}

void bans_free(struct bans *bans)
{
    table_free(&bans->table, free_ban);
    pthread_rwlock_destroy(&bans->lock);
    free(bans);
}

int64_t bans_mark(const struct bans *bans)
{
    return bans->mark;
}

void bans_raise_mark(struct bans *bans, int64_t mark)
{
    bans->mark = MAX(bans->mark, mark);
}

bool bans_reach_back_to(const struct bans *bans, int64_t since)
{
    return since >= bans->forgotten;
}

static struct span name_ban(struct buffer *name, const char *kind, struct span site,
                            struct span text)
{
    buffer_clear(name);
    buffer_append_text(name, kind);
    buffer_append_span(name, site);
    buffer_append_text(name, " ");
    buffer_append_span(name, text);
    /* Other CDNs differ on whether a tag's case counts, and to purge too much is the safe way. */
    for (size_t i = name->length - text.length; *kind == *BY_TAG && i < name->length; i++)
        name->data[i] = ascii_lower(name->data[i]);
    return buffer_span(name);
}

static struct ban *find(const struct bans *bans, struct span name)
{
    for (struct table_link *link = table_find(&bans->table, XXH3_64bits(name.data, name.length));
         link; link = table_find_next(link)) {
        struct ban *ban = CONTAINER_OF(link, struct ban, link);
        if (span_equal((struct span){ban->name, ban->length}, name))
            return ban;
    }
    return NULL;
}

static void count(struct bans *bans, const struct ban *ban, int sign)
{
    bans->bytes += sign * (int64_t)(sizeof *ban + ban->length);
    if (ban->name[0] == *BY_PREFIX && ban->length < COUNT_OF(bans->prefixes_of_length))
        bans->prefixes_of_length[ban->length] += (uint32_t)sign;
}

static struct span site_of(const struct purge_order *order)
{
    return span_of(order->site ? order->site : "");
}

static struct span bytes_of(const uint64_t *hash)
{
    return (struct span){(const char *)hash, sizeof *hash};
}

static void add(struct bans *bans, const struct purge_order *order, const char *kind,
                struct span text)
{
    struct buffer room = {0};
    struct span name = name_ban(&room, kind, site_of(order), text);
    struct ban *ban = find(bans, name);
    if (!ban) {
        ban = memory_zeroed(1, sizeof *ban + name.length);
        ban->length = name.length;
        memcpy(ban->name, name.data, name.length);
        table_insert(&bans->table, &ban->link, XXH3_64bits(name.data, name.length));
        count(bans, ban, +1);
    }
    ban->mark = ban->latest[order->force].mark = order->mark;
    ban->latest[order->force].time = order->time;
    ban->added = clock_steady();
    list_remove(&bans->by_mark, &ban->by_mark);
    list_append(&bans->by_mark, &ban->by_mark);
    buffer_free(&room);
}

static void add_path(struct bans *bans, const struct purge_order *order, const char *path)
{
    uint64_t url = url_hash(site_of(order), span_of(path));
    add(bans, order, BY_PATH, bytes_of(&url));
}

static void add_prefix(struct bans *bans, const struct purge_order *order, const char *prefix)
{
    for (enum url_reading reading = 0; reading < URL_READING_COUNT; reading++) {
        struct buffer text = {0};
        url_read_prefix(span_of(prefix), reading, &text);
        add(bans, order, BY_PREFIX, buffer_span(&text));
        buffer_free(&text);
    }
}

void bans_add(struct bans *bans, const struct purge_order *order)
{
    pthread_rwlock_wrlock(&bans->lock);
    if (!order->site)
        add(bans, order, EVERYTHING, SPAN(""));
    for (size_t i = 0; i < order->paths.count; i++)
        add_path(bans, order, order->paths.items[i]);
    for (size_t i = 0; i < order->prefixes.count; i++)
        add_prefix(bans, order, order->prefixes.items[i]);
    for (size_t i = 0; i < order->tags.count; i++)
        add(bans, order, BY_TAG, span_of(order->tags.items[i]));
    if (order->tags.count)
        add(bans, order, BY_TAG, SPAN(""));
    bans_raise_mark(bans, order->mark);
    pthread_rwlock_unlock(&bans->lock);
}

void bans_retire(struct bans *bans, int64_t mark)
{
    int64_t now = clock_steady();
    pthread_rwlock_wrlock(&bans->lock);
    list_each (link, &bans->by_mark) {
        struct ban *ban = CONTAINER_OF(link, struct ban, by_mark);
        if (ban->mark > mark ||
            (now - ban->added < RETIRED_LIFETIME && bans->bytes <= MOST_RETIRED_BYTES))
            break;
        bans->forgotten = MAX(bans->forgotten, ban->mark);
        count(bans, ban, -1);
        list_remove(&bans->by_mark, link);
        table_remove(&bans->table, &ban->link);
        free(ban);
    }
    pthread_rwlock_unlock(&bans->lock);
}

/* ---- Judging ---- */

struct trial {
    const struct bans *bans;
    int64_t since;
    struct span site;
    struct buffer name;
    struct ban_verdict verdict;
};

static void try_name(struct trial *trial, struct span name)
{
    const struct ban *ban = find(trial->bans, name);
    struct ban_verdict *verdict = &trial->verdict;
    for (enum purge_force force = 0; ban && force < PURGE_FORCE_COUNT; force++) {
        if (ban->latest[force].mark <= trial->since)
            continue;
        verdict->is_covered = true;
        verdict->force = MAX(verdict->force, force);
        verdict->time = MIN(verdict->time, ban->latest[force].time);
    }
}

static void try_prefixes(struct trial *trial, struct span target)
{
    const struct bans *bans = trial->bans;
    struct span name = name_ban(&trial->name, BY_PREFIX, trial->site, target);
    size_t longest = MIN(name.length, COUNT_OF(bans->prefixes_of_length) - 1);
    for (size_t length = name.length - target.length; length <= longest; length++)
        if (bans->prefixes_of_length[length])
            try_name(trial, (struct span){name.data, length});
}

static void try_target(struct trial *trial, struct span target)
{
    uint64_t url = url_hash(trial->site, target);
    try_name(trial, name_ban(&trial->name, BY_PATH, trial->site, bytes_of(&url)));
    try_prefixes(trial, target);
    if (url_is_plain(target))
        return;
    for (enum url_reading reading = URL_DECODED; reading < URL_READING_COUNT; reading++) {
        struct buffer text = {0};
        url_read(target, reading, &text);
        try_prefixes(trial, buffer_span(&text));
        buffer_free(&text);
    }
}

static void try_tags_in(struct trial *trial, struct span value, const char *separators)
{
    for (size_t start = 0, end = 0; end <= value.length; end++) {
        if (end < value.length && !strchr(separators, value.data[end]))
            continue;
        struct span tag = {value.data + start, end - start};
        if (tag.length)
            try_name(trial, name_ban(&trial->name, BY_TAG, trial->site, tag));
        start = end + 1;
    }
}

static void try_tags(struct trial *trial, const struct response *head)
{
    struct span any = name_ban(&trial->name, BY_TAG, trial->site, SPAN(""));
    if (!head) {
        try_name(trial, any);
        return;
    }
    const struct ban *latest = find(trial->bans, any);
    if (!latest || latest->mark <= trial->since)
        return;
    for (size_t i = 0; i < head->fields.count; i++)
        for (size_t j = 0; j < COUNT_OF(tag_fields); j++)
            if (span_equal_nocase(head->fields.items[i].name, tag_fields[j].name))
                try_tags_in(trial, head->fields.items[i].value, tag_fields[j].separators);
}

struct ban_verdict bans_judge(struct bans *bans, const struct key *key, const struct response *head,
                              int64_t since)
{
    if (since >= bans->mark)
        return (struct ban_verdict){.mark = since};
    struct trial trial = {.bans = bans, .since = since, .site = key_site(key)};
    pthread_rwlock_rdlock(&bans->lock);
    trial.verdict = (struct ban_verdict){.mark = bans->mark, .time = INT64_MAX};
    try_name(&trial, SPAN(EVERYTHING " "));
    try_target(&trial, key_target(key));
    try_tags(&trial, head);
    pthread_rwlock_unlock(&bans->lock);
    buffer_free(&trial.name);
    return trial.verdict;
}
