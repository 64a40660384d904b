AC_INIT([Surrogate], [0.2.0], [], [surrogate])
AC_CONFIG_SRCDIR([common/plan/key.c])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects no-define tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_SYS_LARGEFILE
PKG_PROG_PKG_CONFIG
AS_IF([test -z "$PKG_CONFIG"], [AC_MSG_ERROR([pkg-config is missing: install pkg-config])])

dnl SURROGATE_LIBRARY(VARIABLE, pkg-config module, Debian package)
AC_DEFUN([SURROGATE_LIBRARY],
  [PKG_CHECK_MODULES([$1], [$2], [], [
     AC_MSG_WARN([$2 is missing: install $3])
     missing="$missing $3"])])

missing=

SURROGATE_LIBRARY([EVENT], [libevent_core >= 2.1], [libevent-dev])
SURROGATE_LIBRARY([CURL], [libcurl >= 7.85], [libcurl4-openssl-dev])
SURROGATE_LIBRARY([CRYPTO], [libcrypto >= 3.0], [libssl-dev])
SURROGATE_LIBRARY([SSL], [libssl >= 3.0], [libssl-dev])
SURROGATE_LIBRARY([NGHTTP2], [libnghttp2 >= 1.50], [libnghttp2-dev])
SURROGATE_LIBRARY([ZLIB], [zlib], [zlib1g-dev])
SURROGATE_LIBRARY([BROTLI], [libbrotlienc], [libbrotli-dev])
SURROGATE_LIBRARY([ZSTD], [libzstd >= 1.5], [libzstd-dev])
SURROGATE_LIBRARY([SQLITE], [sqlite3 >= 3.38], [libsqlite3-dev])
SURROGATE_LIBRARY([PQ], [libpq >= 14], [libpq-dev])
SURROGATE_LIBRARY([MICROHTTPD], [libmicrohttpd >= 0.9.75], [libmicrohttpd-dev])
SURROGATE_LIBRARY([GNUTLS], [gnutls >= 3.6], [libgnutls28-dev])
SURROGATE_LIBRARY([JANSSON], [jansson >= 2.14], [libjansson-dev])
SURROGATE_LIBRARY([EXPAT], [expat >= 2.4], [libexpat1-dev])
SURROGATE_LIBRARY([INIH], [inih], [libinih-dev])
SURROGATE_LIBRARY([XXHASH], [libxxhash >= 0.8], [libxxhash-dev])
SURROGATE_LIBRARY([LDNS], [ldns >= 1.8], [libldns-dev])
SURROGATE_LIBRARY([MAXMINDDB], [libmaxminddb >= 1.5], [libmaxminddb-dev])
SURROGATE_LIBRARY([PCRE2], [libpcre2-8 >= 10.40], [libpcre2-dev])
SURROGATE_LIBRARY([IDN2], [libidn2 >= 2.3], [libidn2-dev])
SURROGATE_LIBRARY([CARES], [libcares >= 1.18], [libc-ares-dev])
SURROGATE_LIBRARY([CRYPT], [libcrypt], [libcrypt-dev])
SURROGATE_LIBRARY([SYSTEMD], [libsystemd], [libsystemd-dev])
AS_IF([test -n "$missing"],
  [AC_MSG_ERROR([libraries are missing. On Debian: apt-get install$missing])])
PKG_CHECK_MODULES([CMOCKA], [cmocka], [],
  [AC_MSG_WARN([cmocka is missing, so "make check" will not build: install libcmocka-dev])])

dnl Earlier releases of ngtcp2 have assertions that a client can reach.
AC_ARG_WITH([http3],
  [AS_HELP_STRING([--with-http3], [require HTTP/3 @<:@on if its libraries are found@:>@])],
  [], [with_http3=check])
http3_advice="it needs ngtcp2 1.11 with its GnuTLS helper, and nghttp3 1.8, or later ones. On Debian 13, \
or from bookworm-backports: apt-get install libngtcp2-dev libngtcp2-crypto-gnutls-dev libnghttp3-dev"
AS_IF([test "x$with_http3" != xno],
  [PKG_CHECK_MODULES([HTTP3],
     [libngtcp2 >= 1.11 libngtcp2_crypto_gnutls >= 1.11 libnghttp3 >= 1.8 gnutls >= 3.7.5],
     [with_http3=yes],
     [AS_IF([test "x$with_http3" = xyes], [AC_MSG_ERROR([cannot build HTTP/3: $http3_advice])])
      AC_MSG_WARN([building without HTTP/3: $http3_advice])
      with_http3=no])])
AM_CONDITIONAL([WITH_HTTP3], [test "x$with_http3" = xyes])

dnl Debian's inih can take lines longer than upstream's fixed 200 bytes.
AC_CHECK_DECLS([ini_max_line], [], [], [[#include <ini.h>]])

saved_LIBS=$LIBS
LIBS="$LIBS $XXHASH_LIBS"
AC_CHECK_FUNC([XXH3_64bits_update_dispatch],
  [AC_CHECK_HEADER([xxh_x86dispatch.h], [AC_DEFINE([HAVE_XXHASH_DISPATCH])])])
LIBS=$saved_LIBS

AC_ARG_VAR([PYTHON], [the Python that has pytest, for "make check"])
AC_PATH_PROG([PYTHON], [python3], [python3], [/usr/bin$PATH_SEPARATOR$PATH])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "x$enable_werror" = xyes], [CHECK_CFLAGS="-Werror"])

AC_ARG_ENABLE([sanitizers],
  [AS_HELP_STRING([--enable-sanitizers=LIST], [build with -fsanitize=LIST])])
AS_CASE([$enable_sanitizers],
  [''|no], [],
  [AS_IF([test "x$enable_sanitizers" = xyes], [enable_sanitizers=address,undefined])
   CHECK_CFLAGS="$CHECK_CFLAGS -fsanitize=$enable_sanitizers"
   CHECK_CFLAGS="$CHECK_CFLAGS -fno-sanitize-recover=all -fno-omit-frame-pointer"])
AC_SUBST([CHECK_CFLAGS])

dnl SURROGATE_HARDENING(flag, [source]): added if the compiler takes it without a word.
AC_DEFUN([SURROGATE_HARDENING],
  [AC_MSG_CHECKING([whether $CC takes $1])
   saved_CFLAGS=$CFLAGS
   CFLAGS="$CFLAGS -Werror $1"
   AC_COMPILE_IFELSE([AC_LANG_SOURCE([[#include <string.h>
                                       $2]])],
     [AC_MSG_RESULT([yes]); HARDENING_CFLAGS="$HARDENING_CFLAGS $1"], [AC_MSG_RESULT([no])])
   CFLAGS=$saved_CFLAGS])

HARDENING_CFLAGS="-fPIE -fstack-protector-strong"
SURROGATE_HARDENING([-fstack-clash-protection])
SURROGATE_HARDENING([-fcf-protection])
dnl It needs optimisation, hides faults from the sanitizers, and a distribution may have set it.
AS_CASE([$enable_sanitizers], [''|no],
  [SURROGATE_HARDENING([-D_FORTIFY_SOURCE=2], [#ifndef __OPTIMIZE__
                                               #error
                                               #endif])])
AC_SUBST([HARDENING_CFLAGS])
AC_SUBST([HARDENING_LDFLAGS], ["-pie -Wl,-z,relro,-z,now,--as-needed"])

AC_ARG_WITH([systemd-unit-dir],
  [AS_HELP_STRING([--with-systemd-unit-dir=DIR], [for the units @<:@PREFIX/lib/systemd/system@:>@])],
  [], [with_systemd_unit_dir='${prefix}/lib/systemd/system'])
AC_SUBST([systemdunitdir], [$with_systemd_unit_dir])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
