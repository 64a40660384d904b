# One non-recursive make. Each folder lists its own files in a local.am.

AM_CPPFLAGS = -D_GNU_SOURCE -I$(top_srcdir) $(EVENT_CFLAGS) $(CURL_CFLAGS) $(CRYPTO_CFLAGS) \
	$(SQLITE_CFLAGS) $(MICROHTTPD_CFLAGS) $(JANSSON_CFLAGS) $(INIH_CFLAGS) $(XXHASH_CFLAGS) \
	$(SSL_CFLAGS) $(NGHTTP2_CFLAGS) $(ZLIB_CFLAGS) $(BROTLI_CFLAGS) $(ZSTD_CFLAGS) $(CMOCKA_CFLAGS) \
	$(LDNS_CFLAGS) $(MAXMINDDB_CFLAGS) $(EXPAT_CFLAGS) $(SYSTEMD_CFLAGS) $(PCRE2_CFLAGS) \
	$(CARES_CFLAGS) $(CRYPT_CFLAGS) $(GNUTLS_CFLAGS) $(IDN2_CFLAGS) $(HTTP3_CFLAGS) $(PQ_CFLAGS)
AM_CFLAGS = -std=c11 -pthread -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes \
	-Wmissing-prototypes -Wvla -Wundef -Wpointer-arith $(HARDENING_CFLAGS) $(CHECK_CFLAGS)
AM_LDFLAGS = $(HARDENING_LDFLAGS)
ARFLAGS = cr

bin_PROGRAMS =
noinst_LIBRARIES =
check_PROGRAMS =
CLEANFILES =
dist_man_MANS =
EXTRA_DIST = .clang-format .clang-tidy .dockerignore .flake8 README.md conf deploy docs tests

include common/local.am
include common/acme/local.am
include common/policy/local.am
include common/routing/local.am
include controller/placement/local.am
include controller/local.am
include controller/dashboard/local.am
include controller/sim/local.am
include surrogated/local.am
include surrogated/routing/local.am
include deploy/local.am

# Only tests/bench/run builds these.
EXTRA_PROGRAMS = tests/bench/floor tests/bench/http3_load
tests_bench_floor_LDADD = -luring
tests_bench_http3_load_SOURCES = tests/bench/http3_load.c tests/quic/client.c tests/quic/client.h
tests_bench_http3_load_LDADD = $(HTTP3_LIBS)
CLEANFILES += $(EXTRA_PROGRAMS)
include tests/fuzz/local.am

# Whole folders go into the tarball, but not what running Python has left in them.
dist-hook:
	chmod -R u+w "$(distdir)"
	find "$(distdir)" \( -name __pycache__ -o -name .pytest_cache \) -prune -exec rm -r {} +

# Run without automake's log driver, so that cmocka's and pytest's own reports are shown.
check-local: check-unit check-fuzz check-e2e

# tests/run narrows these two to the parts that it is asked for.
UNIT_TESTS = $(check_PROGRAMS)
E2E_TESTS = $(srcdir)/tests/e2e

unit-programs: $(UNIT_TESTS)

# One program on each core. Each report is printed whole.
check-unit: unit-programs
	@echo $(UNIT_TESTS) | xargs -r -n 1 -P "$$(nproc)" sh -c \
		'report=$$("./$$0" 2>&1); status=$$?; printf "%s\n" "$$0" "$$report"; \
		[ $$status = 0 ] || { echo "$$0 failed with status $$status"; exit 1; }'

PYTEST = SURROGATE_BIN="$(abs_builddir)/bin" PYTHONDONTWRITEBYTECODE= \
	$(PYTHON) -m pytest -p no:cacheprovider

# tests/e2e/api/test_postgres.py runs these once more, on its server.
POSTGRES_UNIT_TESTS = tests/unit/controller/db/test_tables tests/unit/controller/db/test_transactions

# Collecting compiles the tests into __pycache__, which saves each worker seconds.
check-e2e: $(bin_PROGRAMS) $(POSTGRES_UNIT_TESTS) check-unit
	@$(PYTEST) --collect-only $(E2E_TESTS) >/dev/null 2>&1 || true
	$(PYTEST) -n auto $(PYTEST_FLAGS) $(E2E_TESTS)

.PHONY: unit-programs check-unit check-e2e
