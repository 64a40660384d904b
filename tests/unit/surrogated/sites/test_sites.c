#include "surrogated/runtime/loop.h"
#include "surrogated/sites/sites.h"
#include "tests/unit/common/support.h"

enum {
    SITES = 400
};

struct model {
    struct sites *sites;
    int versions[SITES]; /* 0 for a site that does not exist */
    size_t visits;
};

static void count_visit(void *context, const struct served_site *earlier,
                        const struct served_site *later)
{
    assert_ptr_not_equal(earlier, later);
    ((struct model *)context)->visits++;
}

static const char *owner_of(const struct site_view *view, int site, int version)
{
    char host[64];
    snprintf(host, sizeof host, "www.v%d.s%d.test", version, site);
    const struct served_site *served = site_view_by_host(view, span_of(host));
    return served ? served->site.name : "";
}

/* Each version of a site has other hosts. */
static void check_view(const struct site_view *view, const int versions[SITES])
{
    for (int i = 0; i < SITES; i++) {
        char name[16];
        snprintf(name, sizeof name, "s%d", i);
        assert_int_equal(site_view_by_name(view, span_of(name)) != NULL, versions[i] > 0);
        assert_string_equal(owner_of(view, i, versions[i]), versions[i] ? name : "");
        assert_string_equal(owner_of(view, i, versions[i] - 1), "");
    }
}

static json_t *draw_changes(struct model *model, uint64_t *seed)
{
    json_t *changes = json_object();
    for (int64_t count = draw(seed, 1, 40); count; count--) {
        int i = (int)draw(seed, 0, SITES - 1);
        char name[16];
        snprintf(name, sizeof name, "s%d", i);
        if (json_object_get(changes, name))
            continue;
        int version = model->versions[i] =
            model->versions[i] && draw(seed, 0, 2) == 0 ? 0 : model->versions[i] + 1;
        json_t *host = json_sprintf("%s.v%d.s%d.test", version % 2 ? "*" : "www", version, i);
        json_t *site = json_pack("{s[o] s[s]}", "hosts", host, "origins", "http://127.0.0.1:9");
        json_object_set(changes, name, version ? site : json_null());
        json_decref(site);
    }
    return changes;
}

static void change_at_random(void *argument)
{
    struct model *model = argument;
    struct error error;
    uint64_t seed = 1;
    for (int round = 0; round < 100; round++) {
        struct model before = *model;
        struct site_view *earlier = sites_view(model->sites);
        json_t *changes = draw_changes(model, &seed);
        json_object_set_new(changes, "refused", json_object());
        assert_false(sites_change(model->sites, changes, &error));
        json_object_del(changes, "refused");
        assert_true(sites_change(model->sites, changes, &error));

        struct site_view *later = sites_view(model->sites);
        check_view(later, model->versions);
        if (earlier)
            check_view(earlier, before.versions);
        site_view_compare(earlier, later, count_visit, model);
        assert_int_equal(model->visits - before.visits, json_object_size(changes));
        site_view_release(earlier);
        site_view_release(later);
        json_decref(changes);
    }
}

TEST(a_change_touches_only_its_sites_and_leaves_earlier_views_as_they_were)
{
    struct site_counters *counters = site_counters_create(1);
    struct model model = {.sites = sites_create(counters, 1)};
    struct loop *loop = loop_start("test", 0);
    loop_call(loop, change_at_random, &model);
    loop_stop(loop);
    sites_free(model.sites);
    site_counters_free(counters);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_touches_only_its_sites_and_leaves_earlier_views_as_they_were),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
