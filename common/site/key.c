#include "common/site/key.h"

#include <xxhash.h>

void key_make(struct key *key, const struct site *site, struct span host, struct span target)
{
    key_make_by_rule(key, site, site_rule(site, target), host, target);
}

void key_make_by_rule(struct key *key, const struct site *site, const struct rule *rule,
                      struct span host, struct span target)
{
    buffer_clear(&key->text);
    buffer_append_text(&key->text, site->name);
    buffer_append_text(&key->text, " ");
    if (site->preserve_host)
        buffer_append_span(&key->text, host);
    buffer_append_text(&key->text, " ");
    rule_write_target(rule, target, &key->text);
    key->hash = XXH3_64bits(key->text.data, key->text.length);
}

struct span key_site(const struct key *key)
{
    struct span rest = buffer_span(&key->text);
    return span_cut(&rest, ' ');
}

struct span key_target(const struct key *key)
{
    struct span rest = buffer_span(&key->text);
    span_cut(&rest, ' ');
    span_cut(&rest, ' ');
    return rest;
}

bool key_same_for(const struct site *a, const struct site *b)
{
    bool same = a->preserve_host == b->preserve_host && a->path_count == b->path_count &&
                (!a->preserve_host || span_equal(key_pushed_host(a), key_pushed_host(b))) &&
                rule_same_keys(&a->rule, &b->rule);
    for (size_t i = 0; same && i < a->path_count; i++)
        same = rule_same_keys(&a->path_rules[i], &b->path_rules[i]);
    return same;
}

struct span key_pushed_host(const struct site *site)
{
    for (size_t i = 0; i < site->host_count; i++)
        if (strcmp(site->hosts[i], "*") != 0)
            return span_of(site->hosts[i]);
    return span_of(site->origins[0].host);
}

void key_make_pushed(struct key *key, const struct site *site, struct span path)
{
    key_make(key, site, key_pushed_host(site), path);
}

void key_copy(struct key *copy, const struct key *key)
{
    *copy = (struct key){.hash = key->hash};
    buffer_reserve(&copy->text, key->text.length);
    buffer_append_span(&copy->text, buffer_span(&key->text));
}

void key_free(struct key *key)
{
    buffer_free(&key->text);
}

bool key_check_path(struct span path, struct error *error)
{
    if (!span_starts_with(path, SPAN("/")))
        return FAIL(error, "must start with a slash");
    if (path.length > KEY_MAX_PATH)
        return FAIL(error, "is longer than %d bytes", KEY_MAX_PATH);
    for (size_t i = 0; i < path.length; i++) {
        unsigned char c = (unsigned char)path.data[i];
        if (c <= ' ' || c == 0x7f || c == '#')
            return FAIL(error, "cannot hold the byte 0x%02x; write it as %%%02X", c, c);
    }
    return true;
}
