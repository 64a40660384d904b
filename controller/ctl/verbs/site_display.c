#include "controller/ctl/verbs/site_display.h"

#include "common/base/json_fields.h"
#include "common/site/wording.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

static const struct display_column lines[] = {
    {"Name", "name", DISPLAY_TEXT},
    {"Hosts", "hosts", DISPLAY_TEXT},
    {"Preset", "preset", DISPLAY_TEXT},
    {"Origins", "origins", DISPLAY_TEXT},
    {"Balance", "balance", DISPLAY_TEXT},
    {"Health path", "health_path", DISPLAY_TEXT},
    {"Host header", "host_header", DISPLAY_TEXT},
    {"TLS name", "tls_name", DISPLAY_TEXT},
    {"S3", "s3", DISPLAY_TEXT},
    {"Follow redirects", "follow_redirects", DISPLAY_TEXT},
    {"Origin networks", "origin_networks", DISPLAY_TEXT},
    {"Preserve host", "preserve_host", DISPLAY_TEXT},
    {"Probe path", "probe_path", DISPLAY_TEXT},
    {"Connect timeout", "connect_timeout", DISPLAY_TEXT},
    {"Origin timeout", "origin_timeout", DISPLAY_TEXT},
    {"Max connections", "max_connections", DISPLAY_COUNT},
    {"Consistency", "consistency", DISPLAY_TEXT},
    {"ACME", "acme", DISPLAY_TEXT},
    {"Cooperate", "cooperate", DISPLAY_TEXT},
    {"Shield", "shield", DISPLAY_TEXT},
    {"Store on miss", "store_on_miss", DISPLAY_TEXT},
    {"Routing host", "routing_host", DISPLAY_TEXT},
    {"Prefix", "prefix", DISPLAY_TEXT},
    {"Default TTL", "default_ttl", DISPLAY_TEXT},
    {"Force TTL", "force_ttl", DISPLAY_TEXT},
    {"Status TTL", "status_ttl", DISPLAY_TEXT},
    {"Stale if unreachable", "stale_if_unreachable", DISPLAY_TEXT},
    {"Stale if error", "stale_if_error", DISPLAY_TEXT},
    {"Stale to revalidate", "stale_while_revalidate", DISPLAY_TEXT},
    {"Ignore no-cache", "ignore_client_no_cache", DISPLAY_TEXT},
    {"Set-Cookie", "set_cookie", DISPLAY_TEXT},
    {"Bypass", "bypass", DISPLAY_TEXT},
    {"Bypass cookies", "bypass_cookies", DISPLAY_TEXT},
    {"Strip cookies", "strip_cookies", DISPLAY_TEXT},
    {"Query include", "query_include", DISPLAY_TEXT},
    {"Query exclude", "query_exclude", DISPLAY_TEXT},
    {"Cache key", "cache_key", DISPLAY_TEXT},
    {"Pool", "pool", DISPLAY_TEXT},
    {"Rewrite", "rewrite", DISPLAY_TEXT},
    {"Index", "index", DISPLAY_TEXT},
    {"Fallback", "fallback", DISPLAY_TEXT},
    {"Request headers", "request_headers", DISPLAY_TEXT},
    {"Add headers", "add_headers", DISPLAY_TEXT},
    {"CORS", "cors", DISPLAY_TEXT},
    {"Error pages", "error_pages", DISPLAY_TEXT},
    {"Deny", "deny", DISPLAY_TEXT},
    {"Respond", "respond", DISPLAY_TEXT},
    {"Redirect", "redirect", DISPLAY_TEXT},
    {"Redirect status", "redirect_status", DISPLAY_TEXT},
    {"Redirect to HTTPS", "redirect_https", DISPLAY_TEXT},
    {"Signing keys", "signing_keys", DISPLAY_TEXT},
    {"Basic auth", "basic_auth", DISPLAY_TEXT},
    {"Rate limit", "rate_limit", DISPLAY_TEXT},
    {"Max upload", "max_upload", DISPLAY_TEXT},
    {"Compress", "compress", DISPLAY_TEXT},
    {"Compress uncached", "compress_uncached", DISPLAY_TEXT},
    {"Slices", "slices", DISPLAY_TEXT},
    {"Push", "push", DISPLAY_TEXT},
    {0},
};

/* Of the site, or of one of its paths. */
static void show_keys(const json_t *keys)
{
    json_t *record = json_copy((json_t *)keys);
    struct buffer text = {0};
    for (const struct display_column *line = lines; line->title; line++) {
        const json_t *value = json_object_get(keys, line->field);
        if (!value || (!json_is_object(value) && strcmp(line->field, "basic_auth") != 0))
            continue;
        buffer_clear(&text);
        wording_value(&text, value);
        json_object_set_new(record, line->field, json_string(text.data));
    }
    display_record(lines, record);
    buffer_free(&text);
    json_decref(record);
}

static void show_pools(const json_t *pools)
{
    static const struct display_column columns[] = {
        {"POOL", "name", DISPLAY_TEXT},
        {"ORIGINS", "description", DISPLAY_TEXT},
        {0},
    };
    display_table(columns, pools);
}

void site_display_rules(const json_t *outline)
{
    const json_t *rules = json_object_get(outline, "rules");
    if (json_array_size(rules))
        puts("\nRules, in order:");
    for (size_t i = 0; i < json_array_size(rules); i++) {
        const json_t *rule = json_array_get(rules, i);
        bool from_preset = field_is_true(rule, "from_preset");
        terminal_line(stdout, "  %s%s: %s", field_text(rule, "name"),
                      from_preset ? " (preset)" : "", field_text(rule, "when"));
        display_lines("      ", json_object_get(rule, "does"));
    }
}

void site_display(const struct command *command, const json_t *site)
{
    (void)command;
    show_keys(site);
    const json_t *paths = json_object_get(site, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++) {
        putchar('\n');
        show_keys(json_array_get(paths, i));
    }
    json_t *outline = wording_outline(site);
    if (json_object_size(json_object_get(site, "pools"))) {
        putchar('\n');
        show_pools(json_object_get(outline, "pools"));
    }
    site_display_rules(outline);
    json_decref(outline);
}

void site_display_outline(const struct command *command, const json_t *outline)
{
    (void)command;
    if (field_is_set(outline, "preset")) {
        terminal_line(stdout, "Preset: %s", field_text(outline, "preset"));
        putchar('\n');
    }
    show_pools(json_object_get(outline, "pools"));
    site_display_rules(outline);
    if (!json_array_size(json_object_get(outline, "rules")))
        puts("\nThe site has no rules.");
}
