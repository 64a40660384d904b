#include "surrogated/routing/dns.h"
#include "tests/unit/surrogated/routing/fixtures.h"
#include "tests/unit/surrogated/routing/queries.h"

#define TABLE                                                                \
    "{'serial': 7, 'names': ['cdn.test', 'in.ner.cdn.test'], 'networks': ["  \
    " {'cidrs': ['10.0.0.0/8', '2001:db8::/32'], 'surrogates': ['London']}," \
    " {'cidrs': ['127.0.0.1', '10.1.1.16/28'], 'surrogates': ['tokyo.jp']}]}"
#define SOA "cdn.test. 5 IN SOA london.cdn.test. hostmaster.cdn.test. 7 7200 1800 1209600 5;"
#define APEX query_for("cdn.test", LDNS_RR_TYPE_A)
#define TOKYO "cdn.test. 5 IN A 192.0.2.3;"
#define LONDON "cdn.test. 5 IN A 192.0.2.2;cdn.test. 5 IN A 192.0.2.22;"
#define SIXTY "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
#define LONGEST_ZONE SIXTY "." SIXTY "." SIXTY ".abcdef"

static struct router *router;
static struct dns_counters counters;
static ldns_pkt *reply; /* the last */

static int start(void **state)
{
    (void)state;
    router = healthy_router(TABLE);
    counters = (struct dns_counters){0};
    return 0;
}

static int stop(void **state)
{
    (void)state;
    router_free(router);
    ldns_pkt_free(reply);
    reply = NULL;
    return 0;
}

/* Returns the whole code, or -1 for no reply. Checks what holds for all replies. */
static int ask_by(struct query query, enum dns_transport transport)
{
    /* A block of the exact size, so that a sanitizer sees any read beyond it. */
    char *message = memcpy(memory_allocate(query.length), query.bytes, query.length);
    struct address source = host_of("127.0.0.1");
    struct buffer out = {0};
    struct dns_responder responder = {.router = router, .counters = &counters};
    bool answered =
        dns_answer(&responder, (struct span){message, query.length}, &source, transport, &out);
    free(message);
    if (!answered)
        return -1;
    ldns_pkt_free(reply);
    assert_int_equal(ldns_wire2pkt(&reply, (uint8_t *)out.data, out.length), LDNS_STATUS_OK);
    assert_true(transport == DNS_TCP || out.length <= (ldns_pkt_edns(reply) ? 1232 : 512));
    buffer_free(&out);
    assert_int_equal(ldns_pkt_id(reply), ldns_read_uint16(query.bytes));
    assert_int_equal(ldns_pkt_rd(reply), query.bytes[2] & 1);
    assert_true(ldns_pkt_qr(reply) && !ldns_pkt_ra(reply) && !ldns_pkt_ad(reply));
    int code = ldns_pkt_edns_extended_rcode(reply) << 4 | (int)ldns_pkt_get_rcode(reply);
    assert_int_equal(ldns_pkt_aa(reply), code == 0 || code == LDNS_RCODE_NXDOMAIN);
    return code;
}

static int ask(struct query query)
{
    return ask_by(query, DNS_UDP);
}

static void assert_records(const ldns_rr_list *records, const char *expected)
{
    char *text = ldns_rr_list2str(records);
    for (char *at = text; *at; at++)
        *at = (char)(*at == '\t' ? ' ' : *at == '\n' ? ';' : *at);
    assert_string_equal(text, expected);
    free(text);
}

static void assert_answer(struct query query, const char *expected)
{
    assert_int_equal(ask(query), LDNS_RCODE_NOERROR);
    assert_records(ldns_pkt_answer(reply), expected);
    assert_int_equal(ldns_pkt_nscount(reply), 0);
}

static void assert_denial(const char *name, ldns_rr_type type, int code)
{
    assert_int_equal(ask(query_for(name, type)), code);
    assert_int_equal(ldns_pkt_ancount(reply), 0);
    assert_records(ldns_pkt_authority(reply), SOA);
}

TEST(names_are_answered_in_the_case_they_were_asked)
{
    assert_answer(query_for("cDn.TesT", LDNS_RR_TYPE_A), "cDn.TesT. 5 IN A 192.0.2.3;");
    assert_records(ldns_pkt_question(reply), "cDn.TesT. IN A;");
    assert_false(ldns_pkt_edns(reply));
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_AAAA), "cdn.test. 5 IN AAAA 2001:db8::1;");
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_SOA), SOA);
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_ANY),
                  "cdn.test. 300 IN HINFO \"RFC8482\" \"\";");
    router_set_health(router, "paris", false, 0);
    assert_answer(query_for("PARIS.in.ner.cdn.test", LDNS_RR_TYPE_A),
                  "PARIS.in.ner.cdn.test. 5 IN A 192.0.2.1;");
    assert_answer(query_for("tokyo.jp.cdn.test", LDNS_RR_TYPE_A),
                  "tokyo.jp.cdn.test. 5 IN A 192.0.2.3;");
}

TEST(denials_carry_the_soa_and_tell_no_data_from_no_name)
{
    assert_denial("cdn.test", LDNS_RR_TYPE_MX, LDNS_RCODE_NOERROR);
    assert_denial("london.cdn.test", LDNS_RR_TYPE_AAAA, LDNS_RCODE_NOERROR);
    assert_denial("paris.cdn.test", LDNS_RR_TYPE_NS, LDNS_RCODE_NOERROR);
    assert_denial("hidden.cdn.test", LDNS_RR_TYPE_ANY, LDNS_RCODE_NOERROR);
    assert_denial("jp.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NOERROR);
    assert_denial("ner.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NOERROR);
    assert_denial("p.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NXDOMAIN);
    assert_denial("a.paris.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NXDOMAIN);
    router_set_health(router, "paris", false, 0);
    assert_denial("cdn.test", LDNS_RR_TYPE_AAAA, LDNS_RCODE_NOERROR);
}

TEST(nameservers_in_the_zone_come_with_their_addresses)
{
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_NS),
                  "cdn.test. 300 IN NS london.cdn.test.;"
                  "cdn.test. 300 IN NS paris.cdn.test.;"
                  "cdn.test. 300 IN NS tokyo.jp.cdn.test.;");
    set_table(router,
              "{'names': ['cdn.test'], 'nameservers': ['ns.other', 'paris.cdn.test'],"
              " 'hostmaster': 'a.b@other', 'ttl': '9s'}",
              document_of(ROSTER));
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_NS),
                  "cdn.test. 300 IN NS ns.other.;cdn.test. 300 IN NS paris.cdn.test.;");
    assert_records(ldns_pkt_additional(reply),
                   "paris.cdn.test. 9 IN A 192.0.2.1;paris.cdn.test. 9 IN AAAA 2001:db8::1;");
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_SOA),
                  "cdn.test. 9 IN SOA ns.other. a\\.b.other. 0 7200 1800 1209600 9;");
}

static void set_challenges(const char *const *values, size_t count)
{
    struct words words = {0};
    for (size_t i = 0; i < count; i++)
        words_add(&words, values[i]);
    router_set_challenges(router, &words);
    words_free(&words);
}

static void assert_uncached_denial(const char *name, ldns_rr_type type)
{
    assert_int_equal(ask(query_for(name, type)), LDNS_RCODE_NOERROR);
    assert_int_equal(ldns_pkt_ancount(reply), 0);
    assert_records(ldns_pkt_authority(reply), "cdn.test. 0 IN SOA london.cdn.test. "
                                              "hostmaster.cdn.test. 7 7200 1800 1209600 0;");
}

TEST(challenges_are_given_at_every_challenge_name_and_never_cached)
{
    struct query query = query_for("_acme-challenge.cdn.test", LDNS_RR_TYPE_TXT);
    assert_uncached_denial("_acme-challenge.cdn.test", LDNS_RR_TYPE_TXT);
    set_challenges((const char *[]){"one", "Two", "one"}, 3);
    assert_answer(query, "_acme-challenge.cdn.test. 0 IN TXT \"one\";"
                         "_acme-challenge.cdn.test. 0 IN TXT \"Two\";");
    set_challenges((const char *[]){"three"}, 1);
    set_table(router, TABLE, document_of(ROSTER));
    assert_answer(query_for("_ACME-challenge.www.shop.cdn.test", LDNS_RR_TYPE_TXT),
                  "_ACME-challenge.www.shop.cdn.test. 0 IN TXT \"three\";");
    assert_uncached_denial("_acme-challenge.cdn.test", LDNS_RR_TYPE_A);
    assert_denial("_acme-challenges.cdn.test", LDNS_RR_TYPE_TXT, LDNS_RCODE_NOERROR);
    assert_int_equal(ask(query_for("_acme-challenge.test", LDNS_RR_TYPE_TXT)), LDNS_RCODE_REFUSED);
    set_challenges(NULL, 0);
    assert_uncached_denial("_acme-challenge.www.shop.cdn.test", LDNS_RR_TYPE_TXT);
}

TEST(the_names_above_a_challenge_exist_while_it_is_pending)
{
    assert_denial("shop.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NXDOMAIN);
    set_challenges((const char *[]){"one"}, 1);
    assert_denial("shop.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NOERROR);
    assert_denial("www.shop.cdn.test", LDNS_RR_TYPE_TXT, LDNS_RCODE_NOERROR);
    set_challenges(NULL, 0);
    assert_denial("shop.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NXDOMAIN);
}

TEST(sixteen_challenges_fit_a_datagram_with_edns)
{
    struct words values = {0};
    for (int i = 0; i < 16; i++) {
        char value[44];
        snprintf(value, sizeof value, "%043d", i);
        words_add(&values, value);
    }
    router_set_challenges(router, &values);
    words_free(&values);
    struct query query =
        query_for("_acme-challenge." SIXTY "." SIXTY ".cdn.test", LDNS_RR_TYPE_TXT);
    ask(with_edns(query, 1232, 0, SPAN("")));
    assert_true(ldns_pkt_ancount(reply) == 16 && !ldns_pkt_tc(reply));
    ask(query);
    assert_true(ldns_pkt_ancount(reply) == 0 && ldns_pkt_tc(reply));
}

TEST(what_is_not_ours_is_refused)
{
    static const char *const names[] = {"", "test", "xcdn.test", "cdn.test.other"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_int_equal(ask(query_for(names[i], LDNS_RR_TYPE_A)), LDNS_RCODE_REFUSED);
    struct query query = query_for("cdn-test", LDNS_RR_TYPE_A);
    query.bytes[LDNS_HEADER_SIZE + 4] = '.';
    assert_int_equal(ask(query), LDNS_RCODE_REFUSED);
    assert_int_equal(ask_by(query_for("cdn.test", LDNS_RR_TYPE_AXFR), DNS_TCP), LDNS_RCODE_REFUSED);
    assert_int_equal(ask(query_for("cdn.test", LDNS_RR_TYPE_IXFR)), LDNS_RCODE_REFUSED);
    query = APEX;
    query.bytes[query.length - 1] = LDNS_RR_CLASS_CH;
    assert_int_equal(ask(query), LDNS_RCODE_REFUSED);
    assert_records(ldns_pkt_question(reply), "cdn.test. CH A;");
    query.bytes[2] = LDNS_PACKET_UPDATE << 3;
    assert_int_equal(ask(query), LDNS_RCODE_NOTIMPL);
    assert_int_equal(ldns_pkt_get_opcode(reply), LDNS_PACKET_UPDATE);
    query.bytes[2] = 0x80;
    assert_int_equal(ask(query), -1);
}

TEST(before_the_first_table_the_server_fails)
{
    router_free(router);
    router = router_create("paris");
    assert_int_equal(ask(APEX), LDNS_RCODE_SERVFAIL);
    set_table(router, NULL, document_of(ROSTER));
    assert_int_equal(ask(APEX), LDNS_RCODE_REFUSED);
}

TEST(a_malformed_query_gets_formerr)
{
    struct query whole = with_edns(APEX, 1232, 0, SPAN("\0\77\0\1x"));
    assert_answer(whole, TOKYO);
    for (struct query cut = whole; cut.length-- > 0;)
        assert_int_equal(ask(cut), cut.length < LDNS_HEADER_SIZE ? -1 : LDNS_RCODE_FORMERR);
    assert_int_equal(ask(with_edns(whole, 1232, 0, SPAN(""))), LDNS_RCODE_FORMERR);
    assert_true(ldns_pkt_edns(reply));
    whole.length++;
    assert_int_equal(ask(whole), LDNS_RCODE_FORMERR);
    struct query query = APEX;
    query.bytes[LDNS_QDCOUNT_OFF + 1] = 2;
    assert_int_equal(ask(query), LDNS_RCODE_FORMERR);
    query = query_for("", LDNS_RR_TYPE_A);
    query.length = LDNS_HEADER_SIZE;
    query_append(&query, SPAN("\300\14\0\1\0\1"));
    assert_int_equal(ask(query), LDNS_RCODE_FORMERR);
    assert_int_equal(ask(query_for("abcd." SIXTY "a." SIXTY "." SIXTY "." SIXTY ".test", 1)),
                     LDNS_RCODE_FORMERR);
}

TEST(edns_is_answered_in_version_0)
{
    assert_int_equal(ask(with_edns(APEX, 4096, 1, SPAN("\0\10\0\1x"))), 16);
    assert_int_equal(ldns_pkt_edns_version(reply), 0);
    assert_int_equal(ldns_pkt_ancount(reply), 0);
    assert_answer(with_edns(APEX, 0, 0, SPAN("\0\77\0\0")), TOKYO);
    assert_int_equal(ldns_pkt_edns_udp_size(reply), 1232);
    assert_true(ldns_pkt_edns_do(reply));
    assert_null(ldns_pkt_edns_data(reply));
}

static void assert_subnet(struct query query, struct span option, int scope, const char *answer)
{
    assert_answer(with_edns(query, 1232, 0, option), answer);
    char echo[32];
    memcpy(echo, option.data, option.length);
    echo[7] = (char)scope;
    assert_non_null(ldns_pkt_edns_data(reply));
    assert_int_equal(ldns_rdf_size(ldns_pkt_edns_data(reply)), option.length);
    assert_memory_equal(ldns_rdf_data(ldns_pkt_edns_data(reply)), echo, option.length);
}

TEST(the_clients_subnet_decides_and_is_echoed_with_its_scope)
{
    assert_subnet(APEX, SPAN("\0\10\0\7\0\1\30\0\12\2\3"), 24, LONDON);
    assert_subnet(APEX, SPAN("\0\10\0\6\0\1\14\0\12\20"), 24, LONDON);
    assert_subnet(APEX, SPAN("\0\10\0\10\0\1\40\0\12\1\1\21"), 28, TOKYO);
    assert_subnet(APEX, SPAN("\0\10\0\10\0\1\40\0\12\1\1\200"), 25, LONDON);
    assert_subnet(APEX, SPAN("\0\10\0\13\0\2\70\0\40\1\15\270\0\0\1"), 48, LONDON);
    assert_subnet(APEX, SPAN("\0\10\0\4\0\1\0\0"), 0, TOKYO);
    assert_subnet(APEX, SPAN("\0\10\0\4\0\0\0\0"), 0, TOKYO);
    assert_subnet(query_for("cdn.test", LDNS_RR_TYPE_SOA), SPAN("\0\10\0\5\0\1\10\0\12"), 0, SOA);
}

#define RECORD(name, type, value) "{'name': '" name "', 'type': '" type "', 'value': '" value "'}"

/* Adds the records to the usual table, and takes them over. */
static void set_record_list(json_t *records)
{
    json_t *routing = document_of(TABLE);
    json_t *roster = document_of(ROSTER);
    json_object_set_new(routing, "records", records);
    struct error error;
    if (!router_set_table(router, routing, roster, &error))
        fail_msg("%s", error.message);
    json_decref(routing);
    json_decref(roster);
}

static void set_records(const char *const *texts)
{
    json_t *records = json_array();
    for (; *texts; texts++)
        json_array_append_new(records, document_of(*texts));
    set_record_list(records);
}

#define SET_RECORDS(...) set_records((const char *const[]){__VA_ARGS__, NULL})

TEST(static_records_are_given_by_type_beside_addresses)
{
    SET_RECORDS(RECORD("cdn.test", "CAA", "128 issue \\'ca.test; a=b\\'"),
                RECORD("cdn.test", "MX", "10 Mail.other.test."), RECORD("cdn.test", "TXT", "One"),
                RECORD("cdn.test", "TXT", "two; 2"), RECORD("paris.cdn.test", "MX", "0 ."),
                "{'name': '_dmarc.a.cdn.test', 'type': 'TXT', 'value': 'x', 'ttl': '1h'}");
    assert_answer(query_for("CDN.test", LDNS_RR_TYPE_CAA),
                  "CDN.test. 300 IN CAA 128 issue \"ca.test; a=b\";");
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_MX),
                  "cdn.test. 300 IN MX 10 mail.other.test.;");
    assert_answer(query_for("cdn.test", LDNS_RR_TYPE_TXT),
                  "cdn.test. 300 IN TXT \"One\";cdn.test. 300 IN TXT \"two; 2\";");
    assert_answer(APEX, TOKYO);
    assert_answer(query_for("paris.cdn.test", LDNS_RR_TYPE_MX), "paris.cdn.test. 300 IN MX 0 .;");
    assert_answer(query_for("paris.cdn.test", LDNS_RR_TYPE_A), "paris.cdn.test. 5 IN A 192.0.2.1;");
    assert_answer(query_for("_dmarc.a.cdn.test", LDNS_RR_TYPE_TXT),
                  "_dmarc.a.cdn.test. 3600 IN TXT \"x\";");
    assert_answer(query_for("_dmarc.a.cdn.test", LDNS_RR_TYPE_ANY),
                  "_dmarc.a.cdn.test. 300 IN HINFO \"RFC8482\" \"\";");
    assert_denial("_dmarc.a.cdn.test", LDNS_RR_TYPE_A, LDNS_RCODE_NOERROR);
    assert_denial("a.cdn.test", LDNS_RR_TYPE_ANY, LDNS_RCODE_NOERROR);
    assert_denial("dmarc.a.cdn.test", LDNS_RR_TYPE_TXT, LDNS_RCODE_NXDOMAIN);
    assert_denial("b._dmarc.a.cdn.test", LDNS_RR_TYPE_TXT, LDNS_RCODE_NXDOMAIN);
}

TEST(a_long_text_is_split_and_needs_tcp)
{
    static const size_t cases[][3] = {{255, 1, 255}, {256, 2, 1}, {510, 2, 255}, {4096, 17, 16}};
    struct query query = query_for("cdn.test", LDNS_RR_TYPE_TXT);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        set_record_list(json_pack("[{ss ss so}]", "name", "cdn.test", "type", "TXT", "value",
                                  json_sprintf("%0*d", (int)cases[i][0], 7)));
        ask_by(query, DNS_TCP);
        const ldns_rr *record = ldns_rr_list_rr(ldns_pkt_answer(reply), 0);
        assert_int_equal(ldns_rr_rd_count(record), cases[i][1]);
        const uint8_t *last = ldns_rdf_data(ldns_rr_rdf(record, cases[i][1] - 1));
        assert_true(last[0] == cases[i][2] && last[last[0]] == '7');
    }
    ask(with_edns(query, 4096, 0, SPAN("")));
    assert_true(ldns_pkt_tc(reply) && !ldns_pkt_ancount(reply));
}

#define WWW "www.cdn.test. 300 IN CNAME cdn.test.;"

TEST(a_cname_answers_every_type_and_is_followed_within_the_zones)
{
    SET_RECORDS(RECORD("www.cdn.test", "CNAME", "cdn.test"), RECORD("cdn.test", "TXT", "x"),
                RECORD("a.in.ner.cdn.test", "CNAME", "www.cdn.test"),
                RECORD("out.cdn.test", "CNAME", "other.test"));
    assert_answer(query_for("A.in.ner.cdn.test", LDNS_RR_TYPE_A),
                  "A.in.ner.cdn.test. 300 IN CNAME www.cdn.test.;" WWW TOKYO);
    assert_answer(query_for("www.cdn.test", LDNS_RR_TYPE_TXT), WWW "cdn.test. 300 IN TXT \"x\";");
    assert_answer(query_for("www.cdn.test", LDNS_RR_TYPE_SOA), WWW SOA);
    assert_answer(query_for("www.cdn.test", LDNS_RR_TYPE_NS),
                  WWW "cdn.test. 300 IN NS london.cdn.test.;cdn.test. 300 IN NS paris.cdn.test.;"
                      "cdn.test. 300 IN NS tokyo.jp.cdn.test.;");
    assert_answer(query_for("www.cdn.test", LDNS_RR_TYPE_CNAME), WWW);
    assert_answer(query_for("www.cdn.test", LDNS_RR_TYPE_ANY), WWW);
    assert_answer(query_for("out.cdn.test", LDNS_RR_TYPE_A),
                  "out.cdn.test. 300 IN CNAME other.test.;");
    struct span subnet = SPAN("\0\10\0\7\0\1\30\0\12\2\3");
    assert_subnet(query_for("www.cdn.test", LDNS_RR_TYPE_A), subnet, 24, WWW LONDON);
    assert_subnet(query_for("www.cdn.test", LDNS_RR_TYPE_CNAME), subnet, 0, WWW);
}

TEST(a_denial_after_a_cname_is_about_its_target)
{
    SET_RECORDS(RECORD("www.cdn.test", "CNAME", "cdn.test"),
                RECORD("a.in.ner.cdn.test", "CNAME", "gone.cdn.test"));
    assert_int_equal(ask(query_for("www.cdn.test", LDNS_RR_TYPE_MX)), LDNS_RCODE_NOERROR);
    assert_records(ldns_pkt_answer(reply), WWW);
    assert_records(ldns_pkt_authority(reply), SOA);
    assert_int_equal(ask(query_for("a.in.ner.cdn.test", LDNS_RR_TYPE_A)), LDNS_RCODE_NXDOMAIN);
    assert_records(ldns_pkt_answer(reply), "a.in.ner.cdn.test. 300 IN CNAME gone.cdn.test.;");
    assert_records(ldns_pkt_authority(reply), SOA);
}

TEST(the_longest_chain_is_followed_to_its_end)
{
    json_t *records = json_pack("[o]", document_of(RECORD("8.cdn.test", "TXT", "end")));
    for (int i = 0; i < 8; i++)
        json_array_append_new(records, json_pack("{so ss so}", "name",
                                                 json_sprintf("%d.cdn.test", i), "type", "CNAME",
                                                 "value", json_sprintf("%d.cdn.test", i + 1)));
    set_record_list(records);
    assert_int_equal(ask(query_for("0.cdn.test", LDNS_RR_TYPE_TXT)), LDNS_RCODE_NOERROR);
    assert_int_equal(ldns_pkt_ancount(reply), 9);
}

TEST(a_surrogate_keeps_its_name_from_a_cname)
{
    SET_RECORDS(RECORD("paris.cdn.test", "CNAME", "other.test"));
    assert_answer(query_for("paris.cdn.test", LDNS_RR_TYPE_A), "paris.cdn.test. 5 IN A 192.0.2.1;");
    assert_denial("paris.cdn.test", LDNS_RR_TYPE_CNAME, LDNS_RCODE_NOERROR);
}

#define CHALLENGE(text) "_acme-challenge.cdn.test. 0 IN TXT \"" text "\";"

TEST(challenges_join_static_texts_and_yield_to_a_cname)
{
    SET_RECORDS(RECORD("_acme-challenge.cdn.test", "TXT", "own"),
                RECORD("_acme-challenge.a.cdn.test", "CNAME", "other.test"),
                RECORD("b.cdn.test", "CNAME", "_acme-challenge.cdn.test"));
    struct query query = query_for("_acme-challenge.cdn.test", LDNS_RR_TYPE_TXT);
    assert_answer(query, CHALLENGE("own"));
    set_challenges((const char *[]){"own", "new"}, 2);
    assert_answer(query, CHALLENGE("own") CHALLENGE("new"));
    assert_answer(query_for("b.cdn.test", LDNS_RR_TYPE_TXT),
                  "b.cdn.test. 300 IN CNAME _acme-challenge.cdn.test.;" CHALLENGE("own")
                      CHALLENGE("new"));
    assert_answer(query_for("_acme-challenge.a.cdn.test", LDNS_RR_TYPE_TXT),
                  "_acme-challenge.a.cdn.test. 300 IN CNAME other.test.;");
}

TEST(a_malformed_subnet_gets_formerr)
{
    const struct span options[] = {
        SPAN("\0\10\0\3\0\1\0"),                    /* no scope */
        SPAN("\0\10\0\5\0\3\10\0\12"),              /* an unknown family */
        SPAN("\0\10\0\11\0\1\41\0\12\0\0\0\0"),     /* 33 bits */
        SPAN("\0\10\0\5\0\1\20\0\12"),              /* too few bytes */
        SPAN("\0\10\0\6\0\1\10\0\12\0"),            /* too many */
        SPAN("\0\10\0\5\0\1\7\0\13"),               /* a bit beyond the prefix */
        SPAN("\0\10\0\5\0\1\10\10\12"),             /* a scope */
        SPAN("\0\10\0\6\0\1\10\0\12"),              /* longer than the record */
        SPAN("\0\10\0\4\0\1\0\0\0\10\0\4\0\1\0\0"), /* two */
    };
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        assert_int_equal(ask(with_edns(APEX, 1232, 0, options[i])), LDNS_RCODE_FORMERR);
        assert_true(ldns_pkt_edns(reply));
    }
}

TEST(a_large_reply_loses_its_glue_and_then_is_truncated)
{
    json_t *roster = json_array();
    for (int i = 0; i < 10; i++)
        json_array_append_new(roster,
                              json_pack("{so s{s[sss]}}", "name", json_sprintf(SIXTY "%03d", i),
                                        "public", "addresses", "::1", "::2", "::3"));
    set_table(router, "{'names': ['" LONGEST_ZONE "']}", roster);
    struct query query = query_for(LONGEST_ZONE, LDNS_RR_TYPE_NS);
    ask_by(query, DNS_TCP);
    assert_true(ldns_pkt_ancount(reply) == 8 && ldns_pkt_arcount(reply) == 24);
    ask(with_edns(query, 4096, 0, SPAN("")));
    assert_true(ldns_pkt_ancount(reply) == 8 && !ldns_pkt_arcount(reply) && !ldns_pkt_tc(reply));
    ask(with_edns(query, 600, 0, SPAN("")));
    assert_true(ldns_pkt_tc(reply) && ldns_pkt_edns(reply));
    ask(query);
    assert_true(ldns_pkt_tc(reply) && ldns_pkt_qdcount(reply) == 1 && !ldns_pkt_ancount(reply));
    ask(query_for(SIXTY "009." LONGEST_ZONE, LDNS_RR_TYPE_AAAA));
    assert_int_equal(ldns_pkt_ancount(reply), 3);
}

TEST(queries_and_replies_are_counted_under_bounded_labels)
{
    ask(with_edns(APEX, 1232, 0, SPAN("\0\10\0\7\0\1\30\0\12\2\3")));
    ask(with_edns(APEX, 1232, 1, SPAN("")));
    ask_by(query_for("gone.cdn.test", LDNS_RR_TYPE_CAA), DNS_TCP);
    ask(query_for("other.test", LDNS_RR_TYPE_SRV));
    ask((struct query){.length = LDNS_HEADER_SIZE});
    ask((struct query){.length = 1});
    struct metrics metrics = {.prefix = ""};
    dns_counters_write(&counters, &metrics);
    static const char *const samples[] = {
        "dns_queries_total{transport=\"udp\",type=\"A\"} 2\n",
        "dns_queries_total{transport=\"tcp\",type=\"CAA\"} 1\n",
        "dns_queries_total{transport=\"udp\",type=\"other\"} 2\n",
        "dns_replies_total{code=\"NOERROR\"} 1\n",
        "dns_replies_total{code=\"BADVERS\"} 1\n",
        "dns_replies_total{code=\"NXDOMAIN\"} 1\n",
        "dns_replies_total{code=\"REFUSED\"} 1\n",
        "dns_replies_total{code=\"FORMERR\"} 1\n",
        "dns_replies_total{code=\"SERVFAIL\"} 0\n",
        "dns_subnet_queries_total 1\n",
        "dns_ignored_messages_total 1\n",
        "dns_truncated_replies_total 0\n",
    };
    for (size_t i = 0; i < COUNT_OF(samples); i++)
        assert_contains(metrics.text.data, samples[i]);
    buffer_free(&metrics.text);
}

static void mutate(struct query *query, uint64_t *seed)
{
    size_t at = (size_t)draw(seed, 0, (int64_t)query->length);
    int64_t kind = draw(seed, 0, 9);
    if (kind == 0)
        query->length = (size_t)draw(seed, 0, (int64_t)query->length + 16);
    else if (kind == 1)
        ldns_write_uint16(query->bytes + at, (uint16_t)(0xc000 + draw(seed, 0, 64)));
    else if (kind < 6)
        query->bytes[at] ^= (uint8_t)(1 << draw(seed, 0, 7));
    else
        query->bytes[at] = (uint8_t)draw(seed, 0, kind < 8 ? 3 : 255);
}

TEST(mutated_queries_get_well_formed_replies)
{
    const struct query originals[] = {
        query_for("tokyo.jp.cdn.test", LDNS_RR_TYPE_ANY),
        with_edns(query_for("cdn.test", LDNS_RR_TYPE_NS), 512, 0, SPAN("\0\12\0\2ab")),
        with_edns(APEX, 1232, 0, SPAN("\0\10\0\7\0\1\30\0\12\2\3")),
        with_edns(APEX, 1232, 0, SPAN("\0\10\0\13\0\2\70\0\40\1\15\270\0\0\1")),
    };
    uint64_t seed = 1;
    uint32_t seen = 0;
    for (size_t i = 0; i < 40000; i++) {
        struct query query = originals[i % COUNT_OF(originals)];
        for (int64_t changes = draw(&seed, 1, 3); changes > 0; changes--)
            mutate(&query, &seed);
        int code = ask(query);
        assert_int_equal(code < 0, query.length < LDNS_HEADER_SIZE || query.bytes[2] >= 0x80);
        seen |= code < 0 ? 0 : 1U << code;
    }
    /* BADVERS, and all up to REFUSED but SERVFAIL. */
    assert_int_equal(seen, 0x1003b);
}

#define WITH_ROUTER(test) cmocka_unit_test_setup_teardown(test, start, stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_ROUTER(names_are_answered_in_the_case_they_were_asked),
        WITH_ROUTER(denials_carry_the_soa_and_tell_no_data_from_no_name),
        WITH_ROUTER(nameservers_in_the_zone_come_with_their_addresses),
        WITH_ROUTER(challenges_are_given_at_every_challenge_name_and_never_cached),
        WITH_ROUTER(the_names_above_a_challenge_exist_while_it_is_pending),
        WITH_ROUTER(sixteen_challenges_fit_a_datagram_with_edns),
        WITH_ROUTER(what_is_not_ours_is_refused),
        WITH_ROUTER(before_the_first_table_the_server_fails),
        WITH_ROUTER(a_malformed_query_gets_formerr),
        WITH_ROUTER(edns_is_answered_in_version_0),
        WITH_ROUTER(the_clients_subnet_decides_and_is_echoed_with_its_scope),
        WITH_ROUTER(static_records_are_given_by_type_beside_addresses),
        WITH_ROUTER(a_long_text_is_split_and_needs_tcp),
        WITH_ROUTER(a_cname_answers_every_type_and_is_followed_within_the_zones),
        WITH_ROUTER(a_denial_after_a_cname_is_about_its_target),
        WITH_ROUTER(the_longest_chain_is_followed_to_its_end),
        WITH_ROUTER(a_surrogate_keeps_its_name_from_a_cname),
        WITH_ROUTER(challenges_join_static_texts_and_yield_to_a_cname),
        WITH_ROUTER(a_malformed_subnet_gets_formerr),
        WITH_ROUTER(a_large_reply_loses_its_glue_and_then_is_truncated),
        WITH_ROUTER(queries_and_replies_are_counted_under_bounded_labels),
        WITH_ROUTER(mutated_queries_get_well_formed_replies),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
