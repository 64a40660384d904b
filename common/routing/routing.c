#include "common/routing/routing.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/spelling.h"
#include "common/protocol/fleet.h"

struct reader {
    struct routing *routing;
    enum routing_mode mode;
    struct error *error;
};

/* A key holds one string, or a list of `least` to `most` strings, for `take` to check and keep. */
struct routing_key {
    const char *name;
    bool (*take)(struct reader *reader, const char *text); /* NULL: it is read elsewhere */
    size_t least;
    size_t most; /* 0: no list */
};

static bool add_once(struct words *words, const char *text, struct error *error)
{
    for (size_t i = 0; i < words->count; i++)
        if (strcmp(words->items[i], text) == 0)
            return FAIL(error, "\"%s\" is there twice", text);
    words_add(words, text);
    return true;
}

static bool take_name(struct reader *reader, const char *text)
{
    struct domain zone;
    if (!domain_parse(text, &zone, reader->error))
        return false;
    if (strlen(zone.text) > ROUTING_MAX_ZONE)
        return FAIL(reader->error, "must leave room for a surrogate's name: %d characters at most",
                    ROUTING_MAX_ZONE);
    return add_once(&reader->routing->names, zone.text, reader->error);
}

static bool take_nameserver(struct reader *reader, const char *text)
{
    struct address address;
    if (address_parse_host(span_of(text), &address))
        return FAIL(reader->error, "must be a name, such as ns1.example.net, and not an address");
    struct domain server;
    return domain_parse(text, &server, reader->error) &&
           add_once(&reader->routing->nameservers, server.text, reader->error);
}

static bool take_https_name(struct reader *reader, const char *text)
{
    struct domain zone;
    if (!domain_parse(text, &zone, reader->error))
        return false;
    if (!words_contain(&reader->routing->names, zone.text))
        return FAIL(reader->error, "\"%s\" is not one of the names", zone.text);
    return add_once(&reader->routing->https_names, zone.text, reader->error);
}

/* In the SOA, the part before the @ becomes one label (RFC 1035, 8). */
static bool take_hostmaster(struct reader *reader, const char *text)
{
    size_t user =
        strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._+-");
    struct domain domain;
    if (user == 0 || user > DOMAIN_MAX_LABEL || text[user] != '@' ||
        strlen(text) > DOMAIN_MAX_NAME || !domain_parse(text + user + 1, &domain, reader->error))
        return FAIL(reader->error, "\"%.80s\" is not a mail address, such as admin@example.net",
                    text);
    reader->routing->hostmaster = memory_format("%.*s@%s", (int)user, text, domain.text);
    return true;
}

static bool parse_ttl(const char *text, int64_t most, uint32_t *ttl, struct error *error)
{
    int64_t time = 0;
    if (!units_parse_time(text, &time, error))
        return false;
    if (time < SECOND || time > most * SECOND || time % SECOND)
        return FAIL(error, "must be whole seconds, from 1s to %s",
                    units_format_time(most * SECOND).text);
    *ttl = (uint32_t)(time / SECOND);
    return true;
}

static bool take_ttl(struct reader *reader, const char *text)
{
    return parse_ttl(text, ROUTING_MAX_TTL, &reader->routing->ttl, reader->error);
}

static bool take_cidr(struct reader *reader, const char *text)
{
    struct routing *routing = reader->routing;
    if (routing->cidrs.count == ROUTING_MAX_CIDRS)
        return FAIL(reader->error, "all rules together take %d CIDRs at most", ROUTING_MAX_CIDRS);
    struct network typed;
    if (!network_parse(span_of(text), &typed, reader->error))
        return false;
    struct network network = network_cut(&typed, typed.bits);
    if (network_common_bits(&typed, &network) < NETWORK_BITS)
        return FAIL(reader->error, "\"%s\" has bits set beyond its prefix; the network is %s", text,
                    network_format(&network).text);
    prefix_map_add(&routing->cidrs, &network, (int32_t)routing->rule_count - 1);
    return true;
}

static bool take_surrogate(struct reader *reader, const char *text)
{
    struct routing *routing = reader->routing;
    return fleet_check_name(text, reader->error) &&
           add_once(&routing->rules[routing->rule_count - 1], text, reader->error);
}

static struct dns_record *last_record(struct reader *reader)
{
    return &reader->routing->records.items[reader->routing->records.count - 1];
}

static bool take_record_name(struct reader *reader, const char *text)
{
    return record_read_name(last_record(reader), text, reader->error);
}

static bool take_record_type(struct reader *reader, const char *text)
{
    return record_read_type(last_record(reader), text, reader->error);
}

static bool take_record_value(struct reader *reader, const char *text)
{
    return record_read_value(last_record(reader), text, reader->error);
}

static bool take_record_ttl(struct reader *reader, const char *text)
{
    return parse_ttl(text, RECORD_MAX_TTL, &last_record(reader)->ttl, reader->error);
}

static const struct routing_key document_keys[] = {
    {"names", take_name, 0, ROUTING_MAX_NAMES},
    {"nameservers", take_nameserver, 0, ROUTING_MAX_NAMESERVERS},
    {"https_names", take_https_name, 0, ROUTING_MAX_NAMES},
    {"hostmaster", take_hostmaster, 0, 0},
    {"ttl", take_ttl, 0, 0},
    {"networks", NULL, 0, 0},
    {"records", NULL, 0, 0},
    {0},
};

static const struct routing_key rule_keys[] = {
    {"cidrs", take_cidr, 1, ROUTING_MAX_CIDRS},
    {"surrogates", take_surrogate, 1, ROUTING_MAX_PREFERRED},
    {0},
};

static const struct routing_key record_keys[] = {
    {"name", take_record_name, 1, 0},
    {"type", take_record_type, 1, 0},
    {"value", take_record_value, 1, 0},
    {"ttl", take_record_ttl, 0, 0},
    {0},
};

static bool read_text(struct reader *reader, const struct routing_key *key, const json_t *value)
{
    const char *text = json_string_value(value);
    if (!text || strlen(text) != json_string_length(value))
        return FAIL(reader->error, "must be a string");
    return key->take(reader, text);
}

static bool read_key(struct reader *reader, const struct routing_key *key, const json_t *value)
{
    if (!value && key->least == 0)
        return true;
    if (key->most == 0) {
        bool valid = read_text(reader, key, value);
        if (!valid)
            error_prefix(reader->error, "%s", key->name);
        return valid;
    }
    size_t count = json_array_size(value);
    if (!json_is_array(value) || count < key->least || count > key->most)
        return FAIL(reader->error, "%s: must be a list of %zu to %zu strings", key->name,
                    key->least, key->most);
    for (size_t i = 0; i < count; i++) {
        if (!read_text(reader, key, json_array_get(value, i))) {
            error_prefix(reader->error, "%s[%zu]", key->name, i);
            return false;
        }
    }
    return true;
}

static bool check_known(const char *name, const struct routing_key *keys, struct error *error)
{
    struct spelling spelling = {.typed = name};
    for (const struct routing_key *key = keys; key->name; key++) {
        if (strcmp(name, key->name) == 0)
            return true;
        spelling_offer(&spelling, key->name);
    }
    return FAIL(error, "%.80s: not a key here; the nearest is \"%s\"", name, spelling.nearest);
}

static bool read_object(struct reader *reader, const json_t *object, const struct routing_key *keys)
{
    const char *name;
    const json_t *value;
    json_object_foreach ((json_t *)object, name, value)
        if (reader->mode == ROUTING_STRICT && !check_known(name, keys, reader->error))
            return false;
    for (const struct routing_key *key = keys; key->name; key++)
        if (key->take && !read_key(reader, key, json_object_get(object, key->name)))
            return false;
    return true;
}

static bool read_rule(struct reader *reader, const json_t *rule)
{
    size_t index = reader->routing->rule_count++;
    if (!json_is_object(rule))
        return FAIL(reader->error,
                    "networks[%zu]: must be an object with \"cidrs\" and \"surrogates\"", index);
    if (read_object(reader, rule, rule_keys))
        return true;
    struct error cause = *reader->error;
    return FAIL(reader->error, "networks[%zu].%s", index, cause.message);
}

static bool read_rules(struct reader *reader, const json_t *list)
{
    size_t count = json_array_size(list);
    if (list && (!json_is_array(list) || count > ROUTING_MAX_RULES))
        return FAIL(reader->error, "networks: must be a list of up to %d objects",
                    ROUTING_MAX_RULES);
    reader->routing->rules = memory_zeroed(count, sizeof(struct words));
    for (size_t i = 0; i < count; i++)
        if (!read_rule(reader, json_array_get(list, i)))
            return false;
    const struct prefix *twin = prefix_map_seal(&reader->routing->cidrs);
    return !twin || FAIL(reader->error, "networks[%d].cidrs: %s is already in networks[%d]",
                         twin->value, network_format(&twin->network).text, twin[-1].value);
}

static bool has_unknown_type(const json_t *record)
{
    const char *type = json_string_value(json_object_get(record, "type"));
    return type && !record_read_type(&(struct dns_record){0}, type, &(struct error){0});
}

static bool read_record(struct reader *reader, const json_t *record, size_t index)
{
    if (!json_is_object(record))
        return FAIL(reader->error,
                    "records[%zu]: must be an object with \"name\", \"type\" and \"value\"", index);
    if (reader->mode == ROUTING_LENIENT && has_unknown_type(record))
        return true;
    reader->routing->records.count++;
    *last_record(reader) = (struct dns_record){.index = index, .ttl = RECORD_DEFAULT_TTL};
    if (read_object(reader, record, record_keys))
        return true;
    struct error cause = *reader->error;
    return FAIL(reader->error, "records[%zu].%s", index, cause.message);
}

static bool read_records(struct reader *reader, const json_t *list)
{
    struct routing *routing = reader->routing;
    size_t count = json_array_size(list);
    if (list && (!json_is_array(list) || count > RECORDS_MAX))
        return FAIL(reader->error, "records: must be a list of up to %d objects", RECORDS_MAX);
    routing->records.items = memory_zeroed(count, sizeof(struct dns_record));
    for (size_t i = 0; i < count; i++)
        if (!read_record(reader, json_array_get(list, i), i))
            return false;
    return record_list_seal(&routing->records, &routing->names, &routing->nameservers,
                            reader->error);
}

bool routing_read(struct routing *routing, const json_t *document, enum routing_mode mode,
                  struct error *error)
{
    *routing = (struct routing){.ttl = ROUTING_DEFAULT_TTL};
    if (document && !json_is_object(document))
        return FAIL(error, "the routing document must be an object");
    routing->has_https_names = json_object_get(document, "https_names") != NULL;
    struct reader reader = {routing, mode, error};
    bool valid = read_object(&reader, document, document_keys) &&
                 read_rules(&reader, json_object_get(document, "networks")) &&
                 read_records(&reader, json_object_get(document, "records"));
    if (!valid)
        routing_free(routing);
    return valid;
}

void routing_free(struct routing *routing)
{
    words_free(&routing->names);
    words_free(&routing->nameservers);
    words_free(&routing->https_names);
    free(routing->hostmaster);
    for (size_t i = 0; i < routing->rule_count; i++)
        words_free(&routing->rules[i]);
    free(routing->rules);
    prefix_map_free(&routing->cidrs);
    record_list_free(&routing->records);
    *routing = (struct routing){0};
}
