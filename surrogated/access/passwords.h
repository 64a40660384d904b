/*
 * Checks the passwords of basic_auth. bcrypt is slow on purpose, so a thread of its own does that,
 * once for all the requests that bring the same credentials, and the verdict is remembered.
 */
#pragma once

#include "common/base/address.h"
#include "common/base/words.h"
#include "surrogated/runtime/loop.h"

struct passwords;

enum password_verdict {
    PASSWORD_RIGHT,
    PASSWORD_WRONG,
    PASSWORD_PENDING, /* ask again when woken */
    PASSWORD_BUSY,    /* too many others wait to be checked, from this client or from all */
};

/* Zeroed at first. It must not move while it is pending. */
struct password_wait {
    struct waiter waiter;
    struct password_check *check; /* under the lock of `passwords` */
};

struct passwords *passwords_create(void);

/* Once the loops have stopped. */
void passwords_free(struct passwords *passwords);

/* `users` are lines of "user:hash", and `authorization` is the value of that header. */
enum password_verdict passwords_check(struct passwords *passwords, const struct words *users,
                                      struct span authorization, const struct address *client,
                                      struct password_wait *wait, struct task *wake);

/* `wake` is not posted afterwards. */
void passwords_cancel(struct passwords *passwords, struct password_wait *wait);

enum {
    PASSWORD_MAX_CREDENTIALS = 384
};

/* Decodes "Basic …" into `room`. False if that is no user and password. */
bool passwords_read_credentials(struct span authorization, char room[PASSWORD_MAX_CREDENTIALS],
                                struct span *user, struct span *password);
