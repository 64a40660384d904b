#include "controller/sim/input/log_json.h"

#include "common/base/json_size.h"
#include "common/base/units.h"
#include "controller/sim/input/log_w3c.h"

#define LONGEST_JSON MIB /* surrogated cuts each value at 1 KiB */

static const struct log_field_name own_names[] = {
    {"time", LOG_FIELD_TIME},       {"method", LOG_FIELD_METHOD},    {"target", LOG_FIELD_TARGET},
    {"status", LOG_FIELD_STATUS},   {"bytes", LOG_FIELD_BYTES},      {"host", LOG_FIELD_HOST},
    {"cache", LOG_FIELD_OUTCOME},   {"client", LOG_FIELD_CLIENT},    {"scheme", LOG_FIELD_SCHEME},
    {"referer", LOG_FIELD_REFERER}, {"user_agent", LOG_FIELD_AGENT}, {0},
};

static const struct log_field_name caddy_names[] = {
    {"ts", LOG_FIELD_TIME},
    {"status", LOG_FIELD_STATUS},
    {"size", LOG_FIELD_BYTES},
    {0},
};

static const struct log_field_name caddy_request_names[] = {
    {"method", LOG_FIELD_METHOD},    {"uri", LOG_FIELD_TARGET},       {"host", LOG_FIELD_HOST},
    {"remote_ip", LOG_FIELD_CLIENT}, {"client_ip", LOG_FIELD_CLIENT}, {0},
};

static struct span text_of(const json_t *value, struct buffer *room)
{
    if (json_is_string(value))
        return span_of(json_string_value(value));
    buffer_clear(room);
    if (json_is_integer(value))
        buffer_append_number(room, json_integer_value(value));
    else if (json_is_real(value))
        buffer_format(room, "%.6f", json_real_value(value));
    return buffer_span(room);
}

static void read_members(struct log_json *json, const json_t *object,
                         const struct log_field_name *names, struct log_fields *fields)
{
    for (; names->name; names++) {
        const json_t *value = json_object_get(object, names->name);
        if (value)
            fields->of[names->field] = text_of(value, &json->texts[names->field]);
    }
}

/* surrogated writes each byte above 127 as the character of that number. This undoes it. */
static struct span bytes_of(struct span text, struct buffer *bytes)
{
    buffer_clear(bytes);
    for (size_t i = 0; i < text.length; i++) {
        char byte = text.data[i];
        if (byte == '\xc2' || byte == '\xc3')
            byte = (char)((byte & 3) << 6 | (text.data[++i] & 63));
        buffer_append(bytes, &byte, 1);
    }
    return buffer_span(bytes);
}

static void read_own(struct log_json *json, struct log_fields *fields)
{
    read_members(json, json->object, own_names, fields);
    const char *target = json_string_value(json_object_get(json->object, "target"));
    fields->of[LOG_FIELD_TARGET] =
        bytes_of(span_of(target ? target : ""), &json->texts[LOG_FIELD_TARGET]);
}

static struct span caddy_header(const json_t *headers, const char *name)
{
    const char *value = json_string_value(json_array_get(json_object_get(headers, name), 0));
    return span_of(value ? value : "");
}

static void read_caddy_request(struct log_json *json, const json_t *request,
                               struct log_fields *fields)
{
    const json_t *headers = json_object_get(request, "headers");
    read_members(json, request, caddy_request_names, fields);
    if (!headers)
        return;
    fields->of[LOG_FIELD_SCHEME] = json_object_get(request, "tls") ? SPAN("https") : SPAN("http");
    fields->of[LOG_FIELD_REFERER] = caddy_header(headers, "Referer");
    fields->of[LOG_FIELD_AGENT] = caddy_header(headers, "User-Agent");
}

/* In Caddy's console format the time stands before the object, and a tab follows it. */
static void read_caddy(struct log_json *json, struct span prefix, struct log_fields *fields)
{
    fields->of[LOG_FIELD_TIME] = span_cut(&prefix, '\t');
    read_members(json, json->object, caddy_names, fields);
    read_caddy_request(json, json_object_get(json->object, "request"), fields);
    fields->has_urls = true;
}

bool log_json_split(struct log_json *json, struct span text, struct log_fields *fields)
{
    const char *brace = strchr(text.data, '{');
    if (!brace)
        return false;
    struct span prefix = {text.data, (size_t)(brace - text.data)};
    text = span_skip(text, prefix.length);
    if (json_size_of(text) > LONGEST_JSON)
        return false;
    json_decref(json->object);
    json->object = json_loadb(text.data, text.length, 0, NULL);
    fields->escapes = LOG_ESCAPES_NONE;
    if (json_is_object(json_object_get(json->object, "request"))) {
        read_caddy(json, prefix, fields);
    } else if (json_object_get(json->object, "cs-uri-stem")) {
        read_members(json, json->object, log_w3c_names, fields);
        fields->escapes = LOG_ESCAPES_PERCENT;
    } else {
        read_own(json, fields);
    }
    return json->object != NULL;
}

void log_json_free(struct log_json *json)
{
    json_decref(json->object);
    for (size_t i = 0; i < LOG_FIELD_COUNT; i++)
        buffer_free(&json->texts[i]);
}
