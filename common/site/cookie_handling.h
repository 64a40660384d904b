/* What becomes of a reply that sets a cookie: --set-cookie, and the key set_cookie. */
#pragma once

enum cookie_handling {
    COOKIES_SKIP,
    COOKIES_STRIP,
    COOKIES_STORE
};

/* It ends with NULL. */
extern const char *const cookie_handling_names[];
