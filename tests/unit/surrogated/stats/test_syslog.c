#include "common/base/memory.h"
#include "surrogated/stats/syslog.h"
#include "tests/unit/unit.h"

static struct syslog_options parsed(const char *text)
{
    struct syslog_options options;
    assert_true(syslog_parse(span_of(text), &options, &(struct error){0}));
    return options;
}

TEST(the_defaults_are_those_of_nginx_and_the_local_socket)
{
    struct syslog_options options = parsed("");
    assert_string_equal(options.path, "/dev/log");
    assert_string_equal(options.tag, "surrogated");
    assert_int_equal(options.priority, 190);
    assert_false(options.has_hostname);
}

TEST(a_server_is_a_path_an_address_or_a_name)
{
    assert_string_equal(parsed("server=unix:/run/a b").path, "/run/a b");
    struct syslog_options options = parsed("server=logs.example.net");
    assert_string_equal(options.path, "");
    assert_string_equal(options.host, "logs.example.net");
    assert_int_equal(options.port, 514);
    assert_true(options.has_hostname);
    options = parsed("nohostname,server=[2001:db8::1]:12345");
    assert_string_equal(options.host, "2001:db8::1");
    assert_int_equal(options.port, 12345);
    assert_false(options.has_hostname);
}

TEST(the_facility_and_the_severity_make_the_priority_in_any_order)
{
    assert_int_equal(parsed("facility=daemon, severity=debug").priority, 31);
    assert_int_equal(parsed("severity=emerg,facility=local0").priority, 128);
    assert_int_equal(parsed("facility=kern").priority, 6);
}

TEST(a_fault_names_its_parameter)
{
    static const char *const faults[] = {"server=",
                                         "server=unix:log",
                                         "server=a:0",
                                         "server=a:65536",
                                         "server=a:b",
                                         "server=[::1",
                                         "server=[a]",
                                         "server=[::1]5",
                                         "server=2001:db8::1",
                                         "server=a b",
                                         "tag=",
                                         "tag=a:b",
                                         "tag=abcdefghijklmnopqrstuvwxyz0123456",
                                         "facility=LOCAL",
                                         "severity=loud"};
    struct error error;
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        assert_false(syslog_parse(span_of(faults[i]), &(struct syslog_options){0}, &error));
        assert_memory_equal(error.message, faults[i], strcspn(faults[i], "="));
    }
    assert_false(syslog_parse(SPAN("/dev/log"), &(struct syslog_options){0}, &error));
    assert_non_null(strstr(error.message, "is not among server,"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_defaults_are_those_of_nginx_and_the_local_socket),
        cmocka_unit_test(a_server_is_a_path_an_address_or_a_name),
        cmocka_unit_test(the_facility_and_the_severity_make_the_priority_in_any_order),
        cmocka_unit_test(a_fault_names_its_parameter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
