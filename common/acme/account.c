#include "common/acme/account.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/acme/jws.h"
#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/protocol/pki.h"

#define FIRST_PAUSE SECOND
#define FIRST_PAUSE_OF_REFUSAL MINUTE
#define LONGEST_PAUSE (30 * MINUTE)

static void replace_text(char **place, const char *text)
{
    free(*place);
    *place = text && *text ? memory_copy_text(text) : NULL;
}

static bool take_key(struct acme_account *account, const char *text, struct error *error)
{
    EVP_PKEY *key = pki_key_read(text, error);
    char *thumbprint = key ? jws_thumbprint(key) : NULL;
    if (!thumbprint) {
        EVP_PKEY_free(key);
        return FAIL(error, "the key of the ACME account is not a P-256 key");
    }
    EVP_PKEY_free(account->key);
    free(account->thumbprint);
    account->key = key;
    account->thumbprint = thumbprint;
    replace_text(&account->key_text, text);
    return true;
}

struct acme_account acme_account_from_json(const json_t *stored)
{
    struct acme_account account = {
        .backs_off_until = field_integer(stored, "backs_off_until"),
        .asked_to_wait_until = field_integer(stored, "asked_to_wait_until"),
        .failures = MAX(MIN(field_integer(stored, "failures"), INT32_MAX), 0),
        .failure = acme_failure_from_json(json_object_get(stored, "failure")),
        .settings_hash = (uint64_t)field_integer(stored, "settings_hash"),
        .orders_paid_off = MAX(MIN(field_integer(stored, "orders_paid_off"), INT64_MAX / 2), 0),
        .barred_domains = json_object(),
    };
    json_object_update(account.barred_domains, json_object_get(stored, "barred_domains"));
    replace_text(&account.directory, field_text(stored, "directory"));
    replace_text(&account.next_key_text, field_text(stored, "next_key"));
    replace_text(&account.email, field_text(stored, "email"));
    struct error error;
    if (*field_text(stored, "key") && !take_key(&account, field_text(stored, "key"), &error))
        log_warning("%s, so a new account is made", error.message);
    replace_text(&account.url, account.key ? field_text(stored, "url") : NULL);
    return account;
}

json_t *acme_account_to_json(const struct acme_account *account)
{
    // clang-format off
    return json_pack("{ss* ss* ss* ss* ss* sI sI sI so* sI sI sO}",
        "key", account->key_text,
        "next_key", account->next_key_text,
        "directory", account->directory,
        "url", account->url,
        "email", account->email,
        "backs_off_until", (json_int_t)account->backs_off_until,
        "asked_to_wait_until", (json_int_t)account->asked_to_wait_until,
        "failures", (json_int_t)account->failures,
        "failure", acme_failure_to_json(&account->failure),
        "settings_hash", (json_int_t)account->settings_hash,
        "orders_paid_off", (json_int_t)account->orders_paid_off,
        "barred_domains", account->barred_domains);
    // clang-format on
}

void acme_account_free(struct acme_account *account)
{
    free(account->key_text);
    free(account->next_key_text);
    EVP_PKEY_free(account->key);
    free(account->thumbprint);
    free(account->directory);
    free(account->url);
    free(account->email);
    acme_failure_clear(&account->failure);
    json_decref(account->barred_domains);
}

void acme_account_follow(struct acme_account *account, const struct acme_settings *settings)
{
    if (!account->directory || strcmp(account->directory, settings->directory) != 0) {
        replace_text(&account->directory, settings->directory);
        replace_text(&account->url, NULL);
        json_object_clear(account->barred_domains);
        account->asked_to_wait_until = account->orders_paid_off = 0;
        acme_failure_clear(&account->failure);
    }
    uint64_t hash = acme_settings_hash(settings);
    if (hash != account->settings_hash)
        account->backs_off_until = account->failures = 0;
    account->settings_hash = hash;
}

bool acme_account_make_key(struct acme_account *account, struct error *error)
{
    if (account->key)
        return true;
    char *text = pki_make_key(error);
    account->is_changed = true;
    bool is_made = text && take_key(account, text, error);
    free(text);
    return is_made;
}

/* ---- Pauses ---- */

static void pause_after(struct acme_account *account, const struct acme_reply *reply,
                        enum acme_cause cause, const char *what)
{
    bool is_refusal = reply->status / 100 == 4;
    int64_t first = is_refusal && !reply->retry_after ? FIRST_PAUSE_OF_REFUSAL : FIRST_PAUSE;
    int64_t now = clock_wall();
    account->backs_off_until = now + MIN(first << MIN(account->failures, 16), LONGEST_PAUSE);
    if (reply->retry_after)
        account->asked_to_wait_until = now + reply->retry_after;
    account->failures++;
    account->is_changed = true;
    acme_failure_set(&account->failure, cause, "%s %s: %s", account->directory, what,
                     reply->trouble.message);
    log_warning("the certificate authority at %s; it is asked again at %s", account->failure.detail,
                timestamp_format(acme_account_paused_until(account)).text);
}

static void lose(struct acme_account *account, const struct acme_reply *reply)
{
    replace_text(&account->url, NULL);
    pause_after(account, &(struct acme_reply){.trouble = reply->trouble}, ACME_AUTHORITY,
                "no longer has the account");
}

bool acme_account_heed(struct acme_account *account, const struct acme_reply *reply)
{
    if (reply->status == 429 || acme_problem_is(reply->json, "rateLimited")) {
        pause_after(account, reply, ACME_RATE_LIMIT, "limits the rate of requests");
    } else if (reply->status == 0 || reply->status >= 500) {
        pause_after(account, reply, ACME_AUTHORITY, "does not work");
    } else if (acme_problem_is(reply->json, "accountDoesNotExist")) {
        lose(account, reply);
    } else if (acme_problem_is(reply->json, "userActionRequired")) {
        pause_after(account, reply, ACME_SETUP, "wants something of you");
    } else {
        return false;
    }
    return true;
}

void acme_account_recover(struct acme_account *account)
{
    account->is_changed |= account->failure.cause != ACME_NO_CAUSE;
    account->failures = 0;
    acme_failure_clear(&account->failure);
}

int64_t acme_account_paused_until(const struct acme_account *account)
{
    return MAX(account->backs_off_until, account->asked_to_wait_until);
}

void acme_account_bound_waits(struct acme_account *account, int64_t now)
{
    account->backs_off_until = MIN(account->backs_off_until, now + LONGEST_PAUSE);
    account->orders_paid_off = MIN(account->orders_paid_off, now + ACME_ORDER_PERIOD);
    if (account->asked_to_wait_until > now + ACME_LONGEST_WAIT)
        account->asked_to_wait_until = 0;
    const char *domain;
    json_t *end;
    void *next;
    json_object_foreach_safe (account->barred_domains, next, domain, end)
        if (json_integer_value(end) < now || json_integer_value(end) > now + ACME_LONGEST_WAIT)
            json_object_del(account->barred_domains, domain);
}

/* ---- Registering ---- */

static json_t *describe_contact(const char *email)
{
    return email ? json_pack("{s[s+]}", "contact", "mailto:", email)
                 : json_pack("{s[]}", "contact");
}

/* With a key that it knows, the authority gives the same account again. */
static bool create(struct acme_account *account, struct acme_client *client,
                   struct acme_reply *reply)
{
    const struct acme_settings *settings = client->settings;
    const char *url = acme_client_url(client, "newAccount");
    json_t *payload = settings->email ? describe_contact(settings->email) : json_object();
    json_object_set_new(payload, "termsOfServiceAgreed", json_true());
    if (settings->eab_kid)
        json_object_set_new(
            payload, "externalAccountBinding",
            jws_bind_account(account->key, settings->eab_kid, settings->eab_key, url));
    bool is_made = acme_client_post(client, account->key, NULL, url, payload, reply) &&
                   acme_check_url(reply->location, &reply->trouble);
    json_decref(payload);
    if (!is_made)
        return false;
    replace_text(&account->url, reply->location);
    replace_text(&account->email, reply->status == 201 ? settings->email : NULL);
    account->is_changed = true;
    const char *terms = field_text(json_object_get(client->directory, "meta"), "termsOfService");
    log_info("the ACME account is %s%s%.200s", account->url, *terms ? ", under the terms at " : "",
             terms);
    return true;
}

bool acme_account_needs_update(const struct acme_account *account,
                               const struct acme_settings *settings)
{
    return account->url && strcmp(settings->email ? settings->email : "",
                                  account->email ? account->email : "") != 0;
}

/* Certificates matter more than the contact, so an address that is refused is only logged. */
static bool update_contact(struct acme_account *account, struct acme_client *client,
                           struct acme_reply *reply)
{
    const char *email = client->settings->email;
    if (!acme_account_needs_update(account, client->settings))
        return true;
    json_t *payload = describe_contact(email);
    bool is_done =
        acme_client_post(client, account->key, account->url, account->url, payload, reply);
    json_decref(payload);
    if (!is_done && acme_account_heed(account, reply))
        return false;
    if (!is_done)
        log_warning("the certificate authority refuses --acme-email: %s", reply->trouble.message);
    replace_text(&account->email, email);
    account->is_changed = true;
    return true;
}

bool acme_account_register(struct acme_account *account, struct acme_client *client)
{
    struct acme_reply reply = {0};
    bool exists =
        acme_client_connect(client, &reply) && (account->url || create(account, client, &reply));
    if (!exists && !*client->is_stopping && !acme_account_heed(account, &reply))
        pause_after(account, &reply, ACME_SETUP,
                    acme_problem_is(reply.json, "externalAccountRequired")
                        ? "needs --acme-eab-kid and --acme-eab-key-file"
                        : "refuses the account");
    bool is_ready = exists && update_contact(account, client, &reply);
    acme_reply_free(&reply);
    return is_ready;
}

/* ---- Keys (RFC 8555 sections 7.3.1 and 7.3.5) ---- */

static bool look_up(struct acme_client *client, EVP_PKEY *key, struct acme_reply *reply)
{
    json_t *payload = json_pack("{sb}", "onlyReturnExisting", true);
    bool exists =
        acme_client_post(client, key, NULL, acme_client_url(client, "newAccount"), payload, reply);
    json_decref(payload);
    return exists;
}

/* The key of an account that was deactivated cannot have another. */
bool acme_account_is_lost(struct acme_account *account, struct acme_client *client)
{
    struct acme_reply reply = {0};
    bool is_lost = !look_up(client, account->key, &reply) &&
                   (acme_problem_is(reply.json, "accountDoesNotExist") ||
                    acme_problem_is(reply.json, "unauthorized"));
    if (is_lost)
        lose(account, &reply);
    if (is_lost && acme_problem_is(reply.json, "unauthorized") && !account->next_key_text)
        account->next_key_text = pki_make_key(&reply.trouble);
    acme_reply_free(&reply);
    return is_lost;
}

/* Replaces the reply unless the answer is a plain no. */
static bool has_taken(struct acme_client *client, EVP_PKEY *next, struct acme_reply *reply)
{
    struct acme_reply answer = {0};
    bool has = look_up(client, next, &answer);
    if (acme_problem_is(answer.json, "accountDoesNotExist")) {
        acme_reply_free(&answer);
    } else {
        acme_reply_free(reply);
        *reply = answer;
    }
    return has;
}

/* A refusal may mean that an earlier request, whose response was lost, has changed the key. */
static bool hand_over(const struct acme_account *account, struct acme_client *client,
                      EVP_PKEY *next, struct acme_reply *reply)
{
    const char *url = acme_client_url(client, "keyChange");
    if (!*url)
        return FAIL(&reply->trouble, "it has no keyChange in its directory");
    json_t *change =
        json_pack("{ss so}", "account", account->url, "oldKey", jws_public_key(account->key));
    json_t *inner = jws_sign(next, NULL, NULL, url, change);
    bool is_done = acme_client_post(client, account->key, account->url, url, inner, reply);
    json_decref(inner);
    json_decref(change);
    return is_done ||
           (reply->status / 100 == 4 && reply->status != 429 && has_taken(client, next, reply));
}

void acme_account_replace_key(struct acme_account *account, struct acme_client *client)
{
    struct acme_reply reply = {.status = 400};
    EVP_PKEY *next = pki_key_read(account->next_key_text, &reply.trouble);
    bool is_done = next && acme_client_connect(client, &reply) &&
                   (!account->url || hand_over(account, client, next, &reply));
    EVP_PKEY_free(next);
    if (is_done && take_key(account, account->next_key_text, &reply.trouble)) {
        acme_account_recover(account);
        log_info("the ACME account has a new key");
    } else if (*client->is_stopping || acme_account_heed(account, &reply)) {
        acme_reply_free(&reply);
        return;
    } else {
        log_warning("the ACME account keeps its key: %s", reply.trouble.message);
    }
    replace_text(&account->next_key_text, NULL);
    account->is_changed = true;
    acme_reply_free(&reply);
}

/* ---- Rate limits ---- */

/* A bucket of `max_orders` that fills evenly over the period, as at Let's Encrypt. */
int64_t acme_account_next_order(const struct acme_account *account, int64_t max_orders)
{
    return max_orders
               ? account->orders_paid_off - (max_orders - 1) * (ACME_ORDER_PERIOD / max_orders)
               : 0;
}

void acme_account_count_order(struct acme_account *account, int64_t max_orders, int64_t now)
{
    if (!max_orders)
        return;
    account->orders_paid_off = MAX(account->orders_paid_off, now) + ACME_ORDER_PERIOD / max_orders;
    account->is_changed = true;
}

void acme_account_bar_domain(struct acme_account *account, const char *domain, int64_t until)
{
    json_object_set_new(account->barred_domains, domain, json_integer(until));
    account->is_changed = true;
}

int64_t acme_account_bar_on(const struct acme_account *account, const char *host)
{
    int64_t until = 0;
    for (const char *rest = host; strchr(rest, '.'); rest = strchr(rest, '.') + 1)
        until = MAX(until, field_integer(account->barred_domains, rest));
    return until;
}
