/* Each table's main round trip, and the pages of its list. */
#include <math.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "controller/db/account_sums.h"
#include "controller/db/accounts.h"
#include "controller/db/audit.h"
#include "controller/db/catalogue.h"
#include "controller/db/certificates.h"
#include "controller/db/enrolments.h"
#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/db/prefetches.h"
#include "controller/db/purges.h"
#include "controller/db/site_versions.h"
#include "controller/db/sites.h"
#include "controller/db/surrogates.h"
#include "controller/db/tokens.h"
#include "tests/unit/controller/db/scratch_db.h"

#define NOW (20000 * DAY)
#define PAGE(start, count) ((struct page){.after = (start), .limit = (count)})

static void put_site(struct transaction *write, const char *name, const char *host)
{
    json_t *definition = json_pack("{s[s] s[s]}", "hosts", host, "origins", "http://origin.test");
    struct site site;
    assert_true(site_from_json(&site, name, definition, &(struct error){""}));
    db_put_site(write, &site);
    site_free(&site);
    json_decref(definition);
}

static void put_surrogate(struct transaction *write, const char *name, const char *boot)
{
    json_t *status = json_pack("{ss}", "boot_id", boot);
    db_put_surrogate(write, name, "peer.test:7481", NOW, status);
    json_decref(status);
}

static void furnish(struct transaction *write)
{
    put_site(write, "shop", "shop.test");
    put_site(write, "blog", "blog.test");
    put_surrogate(write, "rome", "1");
    put_surrogate(write, "oslo", "1");
}

static const char *text_in(const json_t *document, const char *key)
{
    return json_string_value(json_object_get(document, key));
}

/* Takes over the rows. They are written as "site/path=size:surrogate,surrogate ...". */
static void assert_places(struct place_rows rows, const char *expected)
{
    struct buffer text = {0};
    for (struct place_rows rest = rows; rest.count;) {
        struct place_rows object = places_cut_object(&rest);
        buffer_format(&text, "%s%s%s=%d", text.length ? " " : "", object.items->site,
                      object.items->path, (int)object.items->size);
        for (size_t i = 0; i < object.count; i++)
            buffer_format(&text, "%c%s", i ? ',' : ':',
                          object.items[i].surrogate ? object.items[i].surrogate : "all");
    }
    assert_string_equal(buffer_span(&text).data, expected);
    buffer_free(&text);
    rows_free(rows.items);
}

static void note_replica(void *text, const struct replica *replica)
{
    buffer_format(text, "%s%s@%s %d+%d%s%s;", replica->site, replica->path, replica->surrogate,
                  (int)replica->size, (int)replica->head_size, replica->pinned ? " pinned" : "",
                  replica->on_demand ? " on demand" : "");
}

DB_TEST(a_site_is_replaced_with_its_hosts_and_paged_by_name)
{
    furnish(write);
    put_site(write, "shop", "store.test");
    assert_text(db_host_owner(write, "shop.test"), NULL);
    assert_text(db_host_owner(write, "store.test"), "shop");
    struct site_rows first = db_sites(write, PAGE("", 1));
    assert_int_equal(first.count, 1);
    assert_string_equal(first.items->name, "blog");
    struct site_rows rest = db_sites(write, PAGE("blog", 5));
    assert_int_equal(rest.count, 1);
    const json_t *hosts = json_object_get(rest.items->definition, "hosts");
    assert_string_equal(json_string_value(json_array_get(hosts, 0)), "store.test");
    rows_free(first.items);
    rows_free(rest.items);

    db_set_strong(write, "shop", true, 5);
    db_set_strong(write, "shop", true, 9);
    assert_int_equal(db_consistency_epoch(write), 5);
    db_set_strong(write, "shop", false, 9);
    assert_int_equal(db_consistency_epoch(write), 0);
}

static void add_version(struct transaction *write, const char *site, int64_t size)
{
    struct version_row row = {db_newest_version(write, site) + 1, "stamp", NOW, "token", size};
    db_retire_version(write, site);
    db_add_version(write, site, &row);
}

static void assert_versions(struct transaction *write, const char *site, const char *expected)
{
    struct version_rows rows = db_versions(write, site);
    struct buffer text = {0};
    for (size_t i = 0; i < rows.count; i++)
        buffer_format(&text, "%s%d", i ? " " : "", (int)rows.items[i].version);
    assert_string_equal(buffer_span(&text).data, expected);
    buffer_free(&text);
    rows_free(rows.items);
}

DB_TEST(a_sites_history_is_bounded_and_keeps_the_current_version)
{
    furnish(write);
    for (int i = 0; i < 5; i++) {
        add_version(write, "shop", 10);
        add_version(write, "blog", 1);
    }
    db_trim_site_versions(write, "shop", (struct version_bound){4, 40});
    assert_versions(write, "shop", "5 4 3 2");
    db_trim_site_versions(write, "shop", (struct version_bound){3, 1000});
    assert_versions(write, "shop", "5 4 3");
    db_trim_site_versions(write, "shop", (struct version_bound){1000, 29});
    assert_versions(write, "shop", "5 4");
    db_trim_site_versions(write, "shop", (struct version_bound){0, 0});
    assert_versions(write, "shop", "5");
    assert_versions(write, "blog", "5 4 3 2 1");
    assert_int_equal(db_size_of_sites(write), 11);
}

DB_TEST(all_histories_lose_first_what_was_replaced_or_deleted_first)
{
    furnish(write);
    add_version(write, "blog", 10);
    for (int i = 0; i < 4; i++)
        add_version(write, "shop", 10);
    db_retire_version(write, "blog");
    db_delete_site(write, "blog");
    db_trim_all_versions(write, (struct version_bound){4, 40});
    assert_versions(write, "shop", "4 3 2 1");
    db_trim_all_versions(write, (struct version_bound){3, 1000});
    assert_versions(write, "shop", "4 3 2");
    db_trim_all_versions(write, (struct version_bound){1000, 19});
    assert_versions(write, "shop", "4");
    assert_versions(write, "blog", "1");
    db_trim_all_versions(write, (struct version_bound){0, 0});
    assert_versions(write, "shop", "4");
    assert_versions(write, "blog", "");
}

DB_TEST(a_certificate_is_replaced_and_goes_with_its_site)
{
    furnish(write);
    db_put_certificate(write, "shop", "old chain", "old key");
    db_put_certificate(write, "shop", "chain", "key");
    struct certificate_rows rows = db_certificates(write);
    assert_int_equal(rows.count, 1);
    assert_string_equal(rows.items->chain, "chain");
    assert_string_equal(rows.items->key, "key");
    rows_free(rows.items);
    db_delete_site(write, "shop");
    assert_null(db_site(write, "shop"));
    assert_text(db_certificate(write, "shop"), NULL);
}

DB_TEST(a_token_replaces_those_with_its_name_or_its_digest)
{
    furnish(write);
    db_put_token(write, &(struct token_row){"a", "1", "admin", .created = 1});
    db_put_token(write, &(struct token_row){"b", "2", "read", .created = 2});
    db_put_token(write, &(struct token_row){"c", "3", "join", .surrogate = "rome"});
    db_put_token(write, &(struct token_row){"a", "2", "purge", "shop", .created = 4});
    assert_null(db_token(write, "b"));
    assert_null(db_token_by_digest(write, "1"));
    struct token_row *row = db_token_by_digest(write, "2");
    assert_string_equal(row->name, "a");
    assert_string_equal(row->role, "purge");
    assert_string_equal(row->site, "shop");
    assert_null(row->surrogate);
    assert_int_equal(row->created, 4);
    rows_free(row);
    struct token_rows rest = db_tokens(write, PAGE("a", 5));
    assert_int_equal(rest.count, 1);
    assert_string_equal(rest.items->surrogate, "rome");
    rows_free(rest.items);
}

DB_TEST(the_audit_log_is_paged_from_the_newest_and_trimmed_by_pool)
{
    struct audit_record record = {"admin", "192.0.2.1", "putSite", "/sites/shop"};
    for (int64_t id = 1; id <= 12; id++) {
        assert_int_equal(db_open_record(write, &record, NOW + id), id);
        if (id < 12)
            db_close_record(write, id, 200, "done", id == 1 ? "refused" : "admin", 3);
    }
    struct audit_rows rows = db_records(write, PAGE("", 2));
    assert_int_equal(rows.count, 2);
    assert_false(rows.items[0].outcome.is_set);
    assert_null(rows.items[0].detail);
    assert_int_equal(rows.items[1].outcome.value, 200);
    assert_int_equal(rows.items[1].time, NOW + 11);
    assert_string_equal(rows.items[1].record.target, "/sites/shop");
    rows_free(rows.items);
    rows = db_records(write, PAGE("11", 9));
    assert_int_equal(rows.count, 3);
    assert_int_equal(rows.items[1].id, 9);
    assert_int_equal(rows.items[2].id, 1);
    rows_free(rows.items);
}

DB_TEST(enrolling_again_changes_the_identity_and_keeps_the_drain)
{
    furnish(write);
    db_enrol(write, "rome", "key 1", "credential 1", 1);
    assert_true(db_set_drained(write, "rome", true));
    db_enrol(write, "rome", "key 2", "credential 2", 2);
    db_certify(write, "rome", &(struct stored_certificate){"PEM", "ab", 3, 4});
    struct enrolment_row *row = db_enrolment(write, "rome");
    assert_string_equal(row->credential, "credential 2");
    assert_int_equal(row->joined, 2);
    assert_string_equal(row->certificate.text, "PEM");
    assert_int_equal(row->certificate.expires, 4);
    rows_free(row);
    assert_null(db_key_holder(write, "key 1"));
    struct holder_row *holder = db_credential_holder(write, "credential 2");
    assert_string_equal(holder->key_id, "key 2");
    rows_free(holder);
    struct surrogate_row *surrogate = db_surrogate(write, "rome");
    assert_true(surrogate->drained);
    rows_free(surrogate);

    db_revoke(write, "key 1", "replaced");
    db_revoke(write, "key 1", "removed");
    assert_text(db_revocation(write, "key 1"), "removed");
}

DB_TEST(a_surrogate_keeps_its_last_status_and_its_highest_batch)
{
    furnish(write);
    put_surrogate(write, "rome", "2");
    assert_texts(db_surrogate_names(write), "oslo rome");
    struct surrogate_rows rows = db_surrogates(write);
    assert_int_equal(rows.count, 2);
    assert_string_equal(text_in(rows.items[1].status, "boot_id"), "2");
    assert_null(rows.items[1].key_id);
    rows_free(rows.items);
    assert_true(db_advance_batch(write, "rome", "2", 5));
    assert_false(db_advance_batch(write, "rome", "2", 5));
    assert_true(db_advance_batch(write, "rome", "2", 6));
}

DB_TEST(rtts_are_kept_only_to_known_targets)
{
    furnish(write);
    put_rtt(write, "rome", "oslo", 1);
    put_rtt(write, "rome", "oslo", 2);
    put_rtt(write, "rome", "origin:shop", 3);
    put_rtt(write, "rome", "origin:none", 4);
    put_rtt(write, "rome", "rome", 5);
    put_rtt(write, "oslo", "rome", 6);
    struct rtt_rows rows = db_rtts(write, "rome");
    assert_int_equal(rows.count, 2);
    assert_string_equal(rows.items[0].target, "origin:shop");
    assert_int_equal(rtts_find(rows, "oslo")->time, 2);
    assert_null(rtts_find(rows, "rome"));
    rows_free(rows.items);
}

DB_TEST(accounts_book_only_what_the_totals_add)
{
    struct account account = {.boot = "1", .site = "shop"};
    int64_t *totals = account.totals;
    static const int64_t factors[] = {1, 3, 2, 4};
    for (size_t report = 0; report < COUNT_OF(factors); report++) {
        for (size_t i = 0; i < COUNTER_COUNT; i++)
            totals[i] = factors[report] * (int64_t)(i + 1);
        db_raise_totals(write, "rome", &account, 1, NOW);
    }
    account.site = "blog";
    db_raise_totals(write, "rome", &account, 1, NOW);
    struct account_sums apart = db_sum_accounts(write, ALL_ACCOUNTS, SITES_APART);
    struct account_sums together = db_sum_accounts(write, ALL_ACCOUNTS, SITES_TOGETHER);
    assert_int_equal(apart.count, 2);
    assert_int_equal(together.count, 1);
    assert_string_equal(apart.items[1].site, "shop");
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        assert_int_equal(apart.items[1].totals[i], totals[i]);
        assert_int_equal(together.items->totals[i], 2 * totals[i]);
    }
    free(apart.items);
    free(together.items);
}

static void observe(struct transaction *write, const char *surrogate, struct catalogue_entry entry,
                    int64_t now)
{
    db_observe_object(write, surrogate, &entry, (struct decay){now, HOUR});
}

static void note_object(void *text, const struct catalogue_entry *entry)
{
    buffer_format(text, "%s %d+%d %g:", entry->path, (int)entry->size, (int)entry->head_size,
                  entry->requests);
}

static void note_demand(void *text, const char *surrogate, double requests)
{
    buffer_format(text, " %s %g;", surrogate, requests);
}

static void fill_catalogue(struct transaction *write)
{
    furnish(write);
    db_list_object(write,
                   &(struct catalogue_entry){"shop", "/a", 10, .requests = 0.5, .head_size = 7});
    observe(write, "rome", (struct catalogue_entry){"shop", "/a", 99, .requests = 2}, NOW);
    observe(write, "rome", (struct catalogue_entry){"shop", "/b", 19, .requests = 8}, NOW - HOUR);
    observe(write, "rome", (struct catalogue_entry){"shop", "/b", 20, .requests = 1}, NOW);
    observe(write, "oslo", (struct catalogue_entry){"shop", "/b", 5, true, .requests = 1}, NOW);
    observe(write, "oslo", (struct catalogue_entry){"shop", "/c", 5, true, .requests = 1}, NOW);
    observe(write, "oslo", (struct catalogue_entry){"none", "/d", 5, .requests = 1}, NOW);
}

DB_TEST(the_catalogue_merges_listed_and_observed_objects)
{
    fill_catalogue(write);
    struct object_rows rows = db_objects(write, "shop", PAGE("", 2));
    assert_int_equal(rows.count, 2);
    assert_true(rows.items[0].listed);
    assert_int_equal(rows.items[0].size, 10);
    assert_near(rows.items[0].requests, 2.5, 0);
    assert_int_equal(rows.items[1].size, 20);
    assert_false(rows.items[1].coded);
    assert_int_equal(rows.items[1].observed_requests, 10);
    rows_free(rows.items);
    rows = db_objects(write, "shop", PAGE("/b", 2));
    assert_int_equal(rows.count, 1);
    assert_true(rows.items->coded);
    rows_free(rows.items);
    assert_texts(db_coded_paths(write, "shop", 9, NOW), "/c");
    assert_texts(db_sites_with_objects(write), "shop");
    assert_int_equal(db_catalogue_extent(write).demands, 4);

    assert_int_equal(db_observed_totals(write).objects, 2);
    db_forget_observed(write, (struct observed_totals){.objects = 1}, 9);
    assert_texts(db_coded_paths(write, "shop", 9, NOW), "");
    assert_int_equal(db_observed_totals(write).objects, 1);
}

DB_TEST(demand_decays_in_a_walk_and_among_the_top_objects)
{
    fill_catalogue(write);
    static const struct catalogue_visitor visitor = {note_object, note_demand};
    struct buffer whole = {0};
    db_walk_catalogue(write, (struct decay){NOW, 0}, 0, &visitor, &whole);
    assert_text(whole.data, "/b 20+0 0: oslo 1; rome 9;/a 10+7 0.5: rome 2;");
    struct buffer decayed = {0};
    db_walk_catalogue(write, (struct decay){NOW + HOUR, HOUR}, 0, &visitor, &decayed);
    assert_text(decayed.data, "/b 20+0 0: oslo 0.5; rome 2.5;/a 10+7 0.5: rome 1;");
    struct top_rows top =
        db_top_objects(write, NULL, PAGE("", 1), 0, (struct decay){NOW + HOUR / 2, HOUR});
    assert_int_equal(top.count, 1);
    assert_int_equal(top.items->requests, 10);
    assert_near(top.items->recent_requests, 4.2, 0);
    rows_free(top.items);
}

static void fill_layout(struct transaction *write)
{
    static const struct replica replicas[] = {
        {"shop", "/b", "rome", .size = 2},
        {"shop", "/a", "rome", .size = 1},
        {"shop", "/a", "oslo", .size = 1},
        {"blog", "/a", "oslo", .size = 3},
        {"shop", "/c", "rome", .size = 4, .pinned = true},
        {"shop", "/d", "gone", .size = 5},
    };
    fill_catalogue(write);
    for (size_t i = 0; i < COUNT_OF(replicas); i++)
        db_add_replica(write, 1, &replicas[i], (int64_t)i);
    db_add_replica(write, 2, &(struct replica){"shop", "/b", "oslo", .size = 2}, 0);
}

DB_TEST(a_page_of_a_layout_counts_objects_and_has_all_their_places)
{
    fill_layout(write);
    assert_places(db_layout_objects(write, 1, NULL, PAGE("", 2)),
                  "blog/a=3:oslo shop/a=1:oslo,rome");
    assert_places(db_layout_objects(write, 1, NULL, PAGE("shop/a", 9)),
                  "shop/b=2:rome shop/c=4:rome");
    assert_places(db_layout_objects(write, 1, NULL, PAGE("blog/a", 2)),
                  "shop/a=1:oslo,rome shop/b=2:rome");
    assert_places(db_layout_objects(write, 1, "rome", PAGE("", 1)), "shop/a=1:oslo,rome");
    assert_places(db_layout_objects(write, 1, "oslo", PAGE("shop/a", 9)), "");
}

DB_TEST(a_layout_is_walked_by_rank_and_loses_a_site_everywhere)
{
    fill_layout(write);
    struct buffer text = {0};
    db_walk_layout(write, 1, "rome", note_replica, &text);
    assert_text(text.data, "shop/b@rome 2+0 on demand;shop/a@rome 1+7;");
    assert_texts(db_layout_holders(write, 1, "shop", "/b"), "rome");
    assert_int_equal(db_unused_layout(write), 3);
    assert_true(db_drop_site_replicas(write, "shop", 1));
    assert_false(db_drop_site_replicas(write, "shop", 10));
    assert_int_equal(db_replica_count(write, 1), 1);
    assert_int_equal(db_replica_count(write, 2), 0);
}

DB_TEST(a_pin_to_all_absorbs_those_to_named_surrogates)
{
    furnish(write);
    db_add_pin(write, &(struct replica){"shop", "/b", "rome", .size = 1, .head_size = 9});
    db_add_pin(write, &(struct replica){"shop", "/b", "oslo", .size = 1});
    db_add_pin(write, &(struct replica){"shop", "/b", "oslo", .size = 2});
    db_add_pin(write, &(struct replica){"shop", "/a", "rome", .size = 3});
    db_add_pin(write, &(struct replica){"shop", "/a", .size = 3});
    db_add_pin(write, &(struct replica){"shop", "/a", "oslo", .size = 3});
    db_add_pin(write, &(struct replica){"shop", "/c", "rome", .size = 4});
    db_add_pin(write, &(struct replica){"blog", "/b", "rome", .size = 5});
    assert_places(db_pins(write, "shop", PAGE("", 2)), "shop/a=3:all shop/b=2:oslo,rome");
    assert_places(db_pins(write, "shop", PAGE("/a", 2)), "shop/b=2:oslo,rome shop/c=4:rome");
    struct buffer text = {0};
    db_walk_pins(write, "oslo", 0, note_replica, &text);
    assert_text(text.data, "shop/b@oslo 2+9 pinned;shop/a@oslo 3+0 pinned;");
}

DB_TEST(placements_are_a_queue_and_then_a_record)
{
    struct placement_job job = {
        .algorithm = "il2p", .objective = "bytes", .seed = 7, .dry_run = true};
    db_add_placement(write, &job, NOW);
    db_add_placement(write, &job, NOW);
    assert_true(db_attempt_placement(write, &job));
    assert_int_equal(job.id, 1);
    assert_int_equal(job.attempts, 1);
    assert_string_equal(job.objective, "bytes");
    json_t *result = json_pack("{sf si s[]}", "cost_ms", 1.5, "replicas", 0, "surrogates");
    db_set_placement_result(write, &job, 3, result);
    json_decref(result);
    db_set_placement_state(write, 1, PLACEMENT_PUSHING);
    assert_true(db_applied_placement(write).pushing);

    struct placement_row *row = db_placement(write, 1);
    assert_int_equal(row->state, PLACEMENT_PUSHING);
    assert_int_equal(row->layout, 3);
    assert_near(row->digest.cost_ms, 1.5, 0);
    assert_true(row->digest.is_computed);
    assert_non_null(json_object_get(row->result, "surrogates"));
    rows_free(row);
    struct placement_rows rows = db_placements(write, WHOLE_LIST);
    assert_int_equal(rows.count, 2);
    assert_int_equal(rows.items[0].state, PLACEMENT_COMPUTING);
    assert_true(isnan(rows.items[0].digest.cost_ms));
    assert_null(json_object_get(rows.items[1].result, "surrogates"));
    rows_free(rows.items);
    assert_null(db_placements(write, PAGE("1", 9)).items);
}

static int64_t add_prefetch(struct transaction *write)
{
    return db_add_prefetch(write, "shop", NULL, &(struct words){(char *[]){"rome", "oslo"}, 2},
                           NOW);
}

static int64_t push_prefetch(struct transaction *write)
{
    furnish(write);
    int64_t id = add_prefetch(write);
    static const char *const paths[] = {"/c", "/a", "/c", "/b"};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        db_add_prefetch_object(write, id, paths[i]);
    assert_texts(db_unsized_prefetch_paths(write, id, 9), "/c /a /b");
    db_size_prefetch_object(write, id, "/c", 1, 5);
    db_size_prefetch_object(write, id, "/a", 2, 0);
    db_skip_prefetch_object(write, id, "/b", "missing");
    json_t *warnings = json_array();
    db_begin_prefetch_push(write, id, warnings);
    json_decref(warnings);
    return id;
}

DB_TEST(a_prefetch_counts_what_each_surrogate_has_fetched_and_failed)
{
    struct prefetch_part rome = {push_prefetch(write), "rome"};
    struct backlog_rows backlog = db_prefetch_backlog(write, rome, 9);
    assert_int_equal(backlog.count, 2);
    db_open_prefetch_batch(write, rome, backlog.items[1].id);
    rows_free(backlog.items);
    assert_true(db_fail_prefetch_object(write, rome, "/a", "too large"));
    struct buffer text = {0};
    db_walk_prefetch_batch(write, "rome", note_replica, &text);
    assert_text(text.data, "shop/c@rome 1+5;");
    db_close_prefetch_batch(write, rome);

    struct part_rows parts = db_prefetch_parts(write, rome.id);
    assert_int_equal(parts.items[0].fetched, 0);
    assert_int_equal(parts.items[1].fetched, 1);
    assert_int_equal(parts.items[1].failed, 1);
    assert_false(parts.items[1].in_batch);
    rows_free(parts.items);
    struct failure_rows failures = db_prefetch_failures(write, rome.id, 9);
    assert_int_equal(failures.count, 2);
    assert_null(failures.items[0].surrogate);
    assert_string_equal(failures.items[1].reason, "too large");
    rows_free(failures.items);
    struct prefetch_row *row = db_prefetch(write, rome.id);
    assert_int_equal(row->state, PREFETCH_PUSHING);
    assert_int_equal(row->bytes, 3);
    assert_int_equal(row->skipped, 1);
    rows_free(row);
}

DB_TEST(only_the_newest_of_the_ended_prefetches_stay)
{
    push_prefetch(write);
    for (int i = 0; i < 3; i++)
        db_end_prefetch(write, add_prefetch(write), PREFETCH_FAILED, "no origin", 2);
    struct prefetch_rows rows = db_prefetches(write, PAGE("4", 9));
    assert_int_equal(rows.count, 2);
    assert_int_equal(rows.items[0].id, 3);
    assert_string_equal(rows.items[0].error, "no origin");
    assert_int_equal(rows.items[1].id, 1);
    rows_free(rows.items);
}

static void add_purges(struct transaction *write)
{
    furnish(write);
    db_set_strong(write, "shop", true, 0);
    json_t *request = json_pack("{ss}", "prefix", "/");
    json_t *order = json_pack("{ss}", "force", "hard");
    static const char *const sites[] = {"shop", "blog", NULL, "shop", "shop"};
    for (int64_t i = 0; i < (int64_t)COUNT_OF(sites); i++)
        db_add_purge(write, &(struct purge_entry){i + 1, sites[i], "request", request, order},
                     NOW + i);
    json_decref(order);
    json_decref(request);
}

DB_TEST(purges_are_paged_down_for_operators_and_up_for_surrogates)
{
    add_purges(write);
    db_complete_purge(write, 4);
    struct purge_rows rows = db_purges(write, "shop", PAGE("5", 9));
    assert_int_equal(rows.count, 2);
    assert_true(rows.items[0].complete);
    assert_false(rows.items[1].complete);
    assert_true(rows.items[1].strong_since.is_set);
    assert_string_equal(text_in(rows.items[1].request, "prefix"), "/");
    rows_free(rows.items);
    assert_null(db_purge(write, 0));
    struct order_row *order = db_next_order(write, 2);
    assert_null(order->site);
    assert_true(db_has_purge(write, 3, order->stamp));
    assert_string_equal(text_in(order->orders, "force"), "hard");
    rows_free(order);
}

DB_TEST(the_log_of_purges_keeps_what_a_surrogate_still_needs)
{
    db_enrol(write, "rome", "key", "credential", NOW);
    add_purges(write);
    db_acknowledge_purges(write, "key", 2, 7);
    db_acknowledge_purges(write, "key", 1, 8);
    struct reader_row *reader = db_purge_reader(write, "key");
    assert_int_equal(reader->acknowledged, 2);
    assert_int_equal(reader->epoch, 8);
    rows_free(reader);
    struct lag_rows lags = db_purge_lags(write);
    assert_int_equal(lags.items->since.value, NOW + 2);
    rows_free(lags.items);

    db_trim_purges(write, 2, 99);
    assert_int_equal(db_first_purge(write), 2);
    db_trim_purges(write, 2, 3);
    assert_int_equal(db_first_purge(write), 3);
    db_delete_enrolment(write, "rome");
    db_trim_purges(write, 2, 99);
    assert_int_equal(db_first_purge(write), 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        db_unit_test(a_site_is_replaced_with_its_hosts_and_paged_by_name),
        db_unit_test(a_sites_history_is_bounded_and_keeps_the_current_version),
        db_unit_test(all_histories_lose_first_what_was_replaced_or_deleted_first),
        db_unit_test(a_certificate_is_replaced_and_goes_with_its_site),
        db_unit_test(a_token_replaces_those_with_its_name_or_its_digest),
        db_unit_test(the_audit_log_is_paged_from_the_newest_and_trimmed_by_pool),
        db_unit_test(enrolling_again_changes_the_identity_and_keeps_the_drain),
        db_unit_test(a_surrogate_keeps_its_last_status_and_its_highest_batch),
        db_unit_test(rtts_are_kept_only_to_known_targets),
        db_unit_test(accounts_book_only_what_the_totals_add),
        db_unit_test(the_catalogue_merges_listed_and_observed_objects),
        db_unit_test(demand_decays_in_a_walk_and_among_the_top_objects),
        db_unit_test(a_page_of_a_layout_counts_objects_and_has_all_their_places),
        db_unit_test(a_layout_is_walked_by_rank_and_loses_a_site_everywhere),
        db_unit_test(a_pin_to_all_absorbs_those_to_named_surrogates),
        db_unit_test(placements_are_a_queue_and_then_a_record),
        db_unit_test(a_prefetch_counts_what_each_surrogate_has_fetched_and_failed),
        db_unit_test(only_the_newest_of_the_ended_prefetches_stay),
        db_unit_test(purges_are_paged_down_for_operators_and_up_for_surrogates),
        db_unit_test(the_log_of_purges_keeps_what_a_surrogate_still_needs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
