#include "surrogated/access/passwords.h"

#include <crypt.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/networks.h"
#include "surrogated/runtime/pool.h"

enum {
    VERDICTS = 4096,
    MOST_CHECKS = 256,
    MOST_CHECKS_OF_A_CLIENT = 8,
    IPV6_CLIENT_BITS = 64,
};

/* Stands for a stored hash with a user and a password, and reveals none of them. */
struct fingerprint {
    unsigned char bytes[32];
};

struct password_check {
    struct job job;
    struct passwords *passwords;
    struct fingerprint fingerprint;
    struct network client;
    bool is_known_user;
    char *hash;
    char *password;

    /* Under the lock. */
    struct list_link link;
    struct list waiters;
};

struct passwords {
    unsigned char salt[32];
    EVP_MD *sha256;
    struct pool *checker;
    pthread_mutex_t lock; /* guards the rest */
    struct list checks;

    /* Apart, so that no flood of wrong passwords makes it forget a right one. */
    struct fingerprint right[VERDICTS];
    struct fingerprint wrong[VERDICTS];
};

struct passwords *passwords_create(void)
{
    struct passwords *passwords = memory_zeroed(1, sizeof *passwords);
    passwords->sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    if (!passwords->sha256 || RAND_bytes(passwords->salt, sizeof passwords->salt) != 1)
        abort();
    passwords->checker = pool_start("passwords", 1);
    pthread_mutex_init(&passwords->lock, NULL);
    return passwords;
}

void passwords_free(struct passwords *passwords)
{
    pool_stop(passwords->checker);
    pthread_mutex_destroy(&passwords->lock);
    EVP_MD_free(passwords->sha256);
    free(passwords);
}

/* ---- Credentials ---- */

bool passwords_read_credentials(struct span authorization, char room[PASSWORD_MAX_CREDENTIALS],
                                struct span *user, struct span *password)
{
    struct span scheme = span_cut(&authorization, ' ');
    struct span code = span_trim(authorization);
    if (!span_equal_nocase(scheme, SPAN("basic")) || !code.length || code.length % 4 ||
        code.length / 4 * 3 > PASSWORD_MAX_CREDENTIALS)
        return false;
    int length =
        EVP_DecodeBlock((unsigned char *)room, (const unsigned char *)code.data, (int)code.length);
    length -= (code.data[code.length - 1] == '=') + (code.data[code.length - 2] == '=');
    if (length <= 0 || memchr(room, '\0', (size_t)length) || !memchr(room, ':', (size_t)length))
        return false;
    *password = (struct span){room, (size_t)length};
    *user = span_cut(password, ':');
    return true;
}

static const char *find_line(const struct words *users, struct span user)
{
    for (size_t i = 0; i < users->count; i++)
        if (strncmp(users->items[i], user.data, user.length) == 0 &&
            users->items[i][user.length] == ':')
            return users->items[i];
    return NULL;
}

static struct fingerprint take_fingerprint(const struct passwords *passwords, const char *line,
                                           struct span credentials)
{
    struct fingerprint fingerprint;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    if (!context || !EVP_DigestInit_ex2(context, passwords->sha256, NULL) ||
        !EVP_DigestUpdate(context, passwords->salt, sizeof passwords->salt) ||
        !EVP_DigestUpdate(context, line, strlen(line) + 1) ||
        !EVP_DigestUpdate(context, credentials.data, credentials.length) ||
        !EVP_DigestFinal_ex(context, fingerprint.bytes, NULL))
        abort();
    EVP_MD_CTX_free(context);
    return fingerprint;
}

/* ---- Verdicts, under the lock ---- */

static struct fingerprint *slot_in(struct fingerprint verdicts[VERDICTS],
                                   const struct fingerprint *fingerprint)
{
    return &verdicts[(fingerprint->bytes[0] << 8 | fingerprint->bytes[1]) % VERDICTS];
}

static bool is_same(const struct fingerprint *a, const struct fingerprint *b)
{
    return memcmp(a->bytes, b->bytes, sizeof a->bytes) == 0;
}

/* ---- Checking ---- */

static bool matches(const char *password, const char *hash)
{
    struct crypt_data *scratch = memory_zeroed(1, sizeof *scratch);
    const char *result = crypt_rn(password, hash, scratch, sizeof *scratch);
    bool is_right =
        result && strlen(result) == strlen(hash) && CRYPTO_memcmp(result, hash, strlen(hash)) == 0;
    OPENSSL_cleanse(scratch, sizeof *scratch);
    free(scratch);
    return is_right;
}

/* It is not checked at all if everyone who asked has left. */
static void run_check(struct job *job)
{
    struct password_check *check = CONTAINER_OF(job, struct password_check, job);
    struct passwords *passwords = check->passwords;
    pthread_mutex_lock(&passwords->lock);
    if (check->waiters.first) {
        pthread_mutex_unlock(&passwords->lock);
        bool is_right = matches(check->password, check->hash) && check->is_known_user;
        pthread_mutex_lock(&passwords->lock);
        *slot_in(is_right ? passwords->right : passwords->wrong, &check->fingerprint) =
            check->fingerprint;
    }
    list_each (link, &check->waiters)
        CONTAINER_OF(link, struct password_wait, waiter.link)->check = NULL;
    waiters_wake(&check->waiters);
    list_remove(&passwords->checks, &check->link);
    pthread_mutex_unlock(&passwords->lock);
    OPENSSL_cleanse(check->password, strlen(check->password));
    free(check->password);
    free(check->hash);
    free(check);
}

/* With the lock held. The one that is under way, or a new one like `wanted`; NULL if busy. */
static struct password_check *join_check(struct passwords *passwords,
                                         const struct password_check *wanted, const char *line,
                                         struct span password)
{
    size_t all = 0;
    size_t of_client = 0;
    list_each (link, &passwords->checks) {
        struct password_check *check = CONTAINER_OF(link, struct password_check, link);
        if (is_same(&check->fingerprint, &wanted->fingerprint))
            return check;
        all++;
        of_client += network_contains(&check->client, &wanted->client);
    }
    if (all >= MOST_CHECKS || of_client >= MOST_CHECKS_OF_A_CLIENT)
        return NULL;
    struct password_check *check = memory_allocate(sizeof *check);
    *check = *wanted;
    check->hash = memory_copy_text(strchr(line, ':') + 1);
    check->password = span_copy(password);
    list_append(&passwords->checks, &check->link);
    pool_submit(passwords->checker, &check->job);
    return check;
}

static struct network network_of_client(const struct address *client)
{
    struct network host = network_of(client);
    return network_is_v4(&host) ? host : network_cut(&host, IPV6_CLIENT_BITS);
}

/* An unknown user is checked against another's hash, so that the time does not tell who exists. */
enum password_verdict passwords_check(struct passwords *passwords, const struct words *users,
                                      struct span authorization, const struct address *client,
                                      struct password_wait *wait, struct task *wake)
{
    char room[PASSWORD_MAX_CREDENTIALS];
    struct span user;
    struct span password;
    if (!passwords_read_credentials(authorization, room, &user, &password))
        return PASSWORD_WRONG;
    const char *own_line = find_line(users, user);
    const char *line = own_line ? own_line : users->items[0];
    struct password_check wanted = {
        .job.run = run_check,
        .passwords = passwords,
        .fingerprint = take_fingerprint(passwords, line,
                                        (struct span){room, user.length + 1 + password.length}),
        .client = network_of_client(client),
        .is_known_user = own_line != NULL,
    };
    enum password_verdict verdict = PASSWORD_PENDING;
    pthread_mutex_lock(&passwords->lock);
    if (is_same(slot_in(passwords->right, &wanted.fingerprint), &wanted.fingerprint))
        verdict = PASSWORD_RIGHT;
    else if (is_same(slot_in(passwords->wrong, &wanted.fingerprint), &wanted.fingerprint))
        verdict = PASSWORD_WRONG;
    else if (wait->check || (wait->check = join_check(passwords, &wanted, line, password)))
        waiter_enlist(&wait->waiter, &wait->check->waiters, wake);
    else
        verdict = PASSWORD_BUSY;
    pthread_mutex_unlock(&passwords->lock);
    return verdict;
}

void passwords_cancel(struct passwords *passwords, struct password_wait *wait)
{
    pthread_mutex_lock(&passwords->lock);
    if (wait->check)
        list_remove(&wait->check->waiters, &wait->waiter.link);
    wait->check = NULL;
    pthread_mutex_unlock(&passwords->lock);
}
