#include "common/base/buffer.h"
#include "common/routing/routing.h"
#include "tests/unit/common/routing/documents.h"

#define RECORD(name, type, value) "{'name': '" name "', 'type': '" type "', 'value': '" value "'}"
#define CAA(value) RECORD("a.test", "CAA", value)
#define MX(value) RECORD("a.test", "MX", value)
#define TXT(name) RECORD(name, "TXT", "x")
#define CNAME(name, target) RECORD(name, "CNAME", target)
#define QUOTED(text) "\\'" text "\\'"
#define BACKSLASH "\\\\"

static bool read_records(struct routing *routing, const char *records, enum routing_mode mode,
                         struct error *error)
{
    char *text = memory_format(
        "{'names': ['a.test', 'in.a.test'], 'nameservers': ['ns.a.test'], 'records': [%s]}",
        records);
    json_t *document = document_of(text);
    bool valid = routing_read(routing, document, mode, error);
    json_decref(document);
    free(text);
    return valid;
}

static struct routing routing_with(const char *records)
{
    struct routing routing;
    struct error error;
    if (!read_records(&routing, records, ROUTING_STRICT, &error))
        fail_msg("%s", error.message);
    return routing;
}

static void assert_refused(const char *records, const char *start)
{
    struct routing routing;
    struct error error = {""};
    if (read_records(&routing, records, ROUTING_STRICT, &error) ||
        !span_starts_with(span_of(error.message), span_of(start)))
        fail_msg("%s: \"%s\" does not start with \"%s\"", records, error.message, start);
}

TEST(values_are_read_as_in_a_zone_file)
{
    static const struct {
        const char *record;
        int number;
        const char *tag;
        const char *text;
    } cases[] = {
        {CAA("0 issue " QUOTED("ca.test; a=b")), 0, "issue", "ca.test; a=b"},
        {CAA(" 128  IssueWild  ca.test "), 128, "issuewild", "ca.test"},
        {CAA("0 issue " QUOTED("")), 0, "issue", ""},
        {CAA("0 a " QUOTED(BACKSLASH "0591" BACKSLASH "\\'" BACKSLASH BACKSLASH)), 0, "a",
         ";1\"\\"},
        {MX("65535  Mail.b.test."), 65535, "", "mail.b.test"},
        {MX("0 ."), 0, "", "."},
        {CNAME("K._domainkey.A.test.", "k._domainkey.B.test"), 0, "", "k._domainkey.b.test"},
        {RECORD("a.test", "TXT", " A " QUOTED("b") BACKSLASH), 0, "", " A \"b\"\\"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct routing routing = routing_with(cases[i].record);
        const struct dns_record *record = routing.records.items;
        assert_int_equal(record->number, cases[i].number);
        assert_string_equal(record->tag, cases[i].tag);
        assert_string_equal(record->text, cases[i].text);
        assert_int_equal(record->ttl, 300);
        routing_free(&routing);
    }
}

TEST(a_faulty_record_is_refused_by_its_field)
{
    static const char *const cases[][2] = {
        {"1", "records[0]: must be an object"},
        {"{'nam': 'a'}", "records[0].nam: not a key here; the nearest is \"name\""},
        {"{'name': 'a.test', 'type': 'TXT'}", "records[0].value: must be a string"},
        {"{'name': 'a.test', 'value': 'x'}", "records[0].type: must be a string"},
        {"{'name': 'a.test', 'type': 'TXT', 'value': 'x', 'ttl': '25h'}",
         "records[0].ttl: must be whole seconds, from 1s to 1d"},
        {TXT("*.a.test"), "records[0].name: wildcards are not supported"},
        {TXT("@"), "records[0].name: \"@\" is not a domain name"},
        {TXT("aa.test"), "records[0].name: \"aa.test\" is in none of the zones"},
        {RECORD("a.test", "A", "192.0.2.1"), "records[0].type: must be TXT, CAA, CNAME or MX"},
        {RECORD("a.test", "TXT", ""), "records[0].value: must have 1 to 4096 bytes"},
        {RECORD("a.test", "TXT", "a\\nb"), "records[0].value: must not have tabs, line breaks"},
        {RECORD("a.test", "TXT", QUOTED("a")), "records[0].value: a TXT value is plain text"},
        {CAA("issue ca.test"), "records[0].value: must be flags, a tag"},
        {CAA("0 issue"), "records[0].value: must be flags, a tag"},
        {CAA("0 is-sue a"), "records[0].value: must be flags, a tag"},
        {CAA("0 abcdefghijklmnop a"), "records[0].value: must be flags, a tag"},
        {CAA("1 issue a"), "records[0].value: the flags must be 0, or 128"},
        {CAA("0 issue a b"), "records[0].value: what follows the tag"},
        {CAA("0 issue \\'a"), "records[0].value: what follows the tag"},
        {CAA("0 issue " QUOTED("a") " " QUOTED("b")), "records[0].value: what follows the tag"},
        {CAA("0 issue " QUOTED("a" BACKSLASH)), "records[0].value: what follows the tag"},
        {CAA("0 issue " BACKSLASH "000"), "records[0].value: what follows the tag"},
        {CAA("0 issue " BACKSLASH "321"), "records[0].value: what follows the tag"},
        {CAA("0 issue " BACKSLASH "05"), "records[0].value: what follows the tag"},
        {MX("mail.b.test"), "records[0].value: must be a preference"},
        {MX("65536 mail.b.test"), "records[0].value: must be a preference"},
        {MX("10 ."), "records[0].value: a null MX has the preference 0"},
        {MX("10 _mail.b.test"), "records[0].value: the name of a mail server"},
        {MX("10 192.0.2.1"), "records[0].value: must point at a name"},
        {MX("10 mail"), "records[0].value: \"mail\" must be a full name"},
        {CNAME("b.a.test", "."), "records[0].value: \".\" is not a domain name"},
        {CNAME("in.a.test", "b.test"), "records[0].name: \"in.a.test\" is a zone's own name"},
        {CNAME("ns.a.test", "b.test"), "records[0].name: \"ns.a.test\" is a nameserver"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(cases[i][0], cases[i][1]);
}

TEST(records_that_conflict_are_refused)
{
    assert_refused(TXT("a.test") "," MX("0 .") "," TXT("A.test."),
                   "records[2].value: repeats records[0]");
    assert_refused(CAA("0 issue a") "," CAA("0 ISSUE " QUOTED("a")), "records[1].value: repeats");
    assert_refused(TXT("b.a.test") "," CNAME("b.a.test", "b.test"),
                   "records[1].name: a CNAME must");
    assert_refused(CNAME("b.a.test", "c.test") "," CNAME("b.a.test", "b.test"),
                   "records[1].name: a CNAME must");
    assert_refused(MX("0 .") "," MX("1 b.test"), "records[1].value: a null MX must");
    assert_refused(TXT("a.test") ", {'name': 'a.test', 'type': 'TXT', 'value': 'y', 'ttl': '1m'}",
                   "records[1].ttl: must be 300s, as in records[0]");
    assert_refused(MX("1 b.a.test") "," CNAME("b.a.test", "b.test"),
                   "records[0].value: \"b.a.test\" is a CNAME");
    assert_refused(CNAME("b.a.test", "c.a.test") "," CNAME("c.a.test", "b.a.test"),
                   "records[0].value: leads into a loop");
}

TEST(a_chain_of_nine_cnames_is_refused)
{
    struct buffer text = {0};
    for (int i = 0; i < 9; i++)
        buffer_format(&text, "%s" CNAME("%d.a.test", "%d.a.test"), i ? "," : "", i, i + 1);
    assert_refused(text.data,
                   "records[0].value: leads into a loop, or makes a chain of more than 8");
    buffer_free(&text);
}

TEST(a_name_covers_the_records_under_it_and_no_others)
{
    struct routing routing = routing_with(TXT("a-b.a.test") "," TXT("x.y.b.a.test") "," TXT(
        "ab.a.test") "," TXT("a-c.a.test") "," MX("0 .") "," TXT("a.test"));
    const struct record_list *records = &routing.records;
    assert_true(record_list_covers(records, "b.a.test"));
    assert_true(record_list_covers(records, "y.b.a.test"));
    assert_true(record_list_covers(records, "ab.a.test"));
    assert_false(record_list_covers(records, "c.a.test"));
    assert_false(record_list_covers(records, "x.ab.a.test"));
    assert_int_equal(record_list_at(records, "a.test").count, 2);
    assert_int_equal(record_list_at(records, "b.a.test").count, 0);
    routing_free(&routing);
}

TEST(a_surrogate_skips_a_type_that_it_does_not_know)
{
    struct routing routing;
    struct error error;
    assert_true(read_records(&routing, RECORD("a.test", "SRV", "0 0 1 b.test") "," TXT("a.test"),
                             ROUTING_LENIENT, &error));
    assert_int_equal(routing.records.count, 1);
    assert_int_equal(routing.records.items->type, RECORD_TXT);
    routing_free(&routing);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_read_as_in_a_zone_file),
        cmocka_unit_test(a_faulty_record_is_refused_by_its_field),
        cmocka_unit_test(records_that_conflict_are_refused),
        cmocka_unit_test(a_chain_of_nine_cnames_is_refused),
        cmocka_unit_test(a_name_covers_the_records_under_it_and_no_others),
        cmocka_unit_test(a_surrogate_skips_a_type_that_it_does_not_know),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
