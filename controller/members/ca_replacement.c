#include "controller/members/ca_replacement.h"

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/timestamp.h"
#include "controller/auth/token_files.h"
#include "controller/members/ca_holdouts.h"

/* ---- Describing ---- */

/* The stage "retiring" is not stored: it lasts while some surrogate trusts a retired authority. */
static const char *name_stage(const struct authority *authority, const struct ca_holdouts *holdouts)
{
    if (authority->stage == AUTHORITY_SETTLED)
        return json_array_size(holdouts->list) ? "retiring" : "settled";
    return authority->stage == AUTHORITY_ANNOUNCING ? "announcing" : "issuing";
}

static const char *advise(const struct authority *authority, const struct ca_holdouts *holdouts)
{
    if (authority->stage == AUTHORITY_SETTLED)
        return json_array_size(holdouts->list)
                   ? "The old CA is retired, but some surrogates have not dropped it yet."
                   : NULL;
    if (authority->stage == AUTHORITY_ANNOUNCING)
        return "The CA is being replaced: surrogates are learning to trust the new CA. It begins "
               "to issue by itself when they have.";
    if (holdouts->blocking_retirement)
        return "The CA is being replaced: the new CA issues the certificates, but some surrogates "
               "still need the old CA.";
    return "The CA is being replaced: no surrogate needs the old CA any more. Put the new "
           "fingerprint into all copies of tokens, copy ca.pem again, and then run: surrogatectl "
           "ca retire";
}

static json_t *describe_signer(const struct signer *signer, const char *role)
{
    return json_pack("{ss ss ss}", "role", role, "fingerprint", signer->fingerprint.text, "expires",
                     timestamp_format(signer_expiry(signer)).text);
}

static json_t *list_signers(const struct authority *authority)
{
    if (authority->stage == AUTHORITY_SETTLED)
        return json_pack("[o]", describe_signer(&authority->incumbent, "current"));
    return json_pack("[oo]", describe_signer(&authority->incumbent, "old"),
                     describe_signer(&authority->successor, "new"));
}

json_t *ca_replacement_describe(struct fleet *fleet, struct transaction *transaction,
                                const struct roster *roster)
{
    const struct authority *authority = fleet->authority;
    struct ca_holdouts holdouts = ca_holdouts_list(authority, transaction, roster);
    bool can_retire = authority->stage == AUTHORITY_ISSUING && !holdouts.blocking_retirement;
    json_t *warnings = json_array();
    if (fleet->has_stale_files)
        json_array_append_new(warnings,
                              json_string("The controller cannot write ca.pem or a token file in "
                                          "its --state-dir. See its log and its disk."));
    // clang-format off
    return json_pack("{ss ss so sb ss? so so}",
        "stage", name_stage(authority, &holdouts),
        "fingerprint", authority_issuer(authority)->fingerprint.text,
        "authorities", list_signers(authority),
        "can_retire", can_retire,
        "next_step", advise(authority, &holdouts),
        "waiting_for", holdouts.list,
        "warnings", warnings);
    // clang-format on
}

json_t *ca_replacement_show(struct fleet *fleet, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    json_t *reply = ca_replacement_describe(fleet, transaction, &roster);
    roster_free(&roster);
    return fleet_finish_read(transaction, reply, fault);
}

/* ---- Changing the stage ---- */

/* In the writer's turn, which keeps a revocation from writing a token file at the same time. */
static void write_files(struct fleet *fleet)
{
    struct error error;
    bool written = authority_write_copy(fleet->authority, fleet->settings->state_dir, &error);
    written = token_files_update(fleet, &error) && written;
    if (!written)
        log_recurring("%s; the controller will keep trying", error.message);
    fleet->has_stale_files = !written;
}

void ca_replacement_write_files(struct fleet *fleet)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    write_files(fleet);
    db_end(transaction);
}

/* Ends the transaction, whose turn as the writer also guards the fleet's authority. */
static bool move(struct fleet *fleet, struct transaction *transaction, enum authority_stage stage,
                 struct error *error)
{
    static const char *const news[] = {
        [AUTHORITY_ANNOUNCING] = "is being announced to the surrogates",
        [AUTHORITY_ISSUING] = "issues the certificates from now on",
        [AUTHORITY_SETTLED] = "is the only one now, and the old CA is retired",
    };
    struct authority *next = authority_move(fleet->authority, stage, transaction, error);
    if (next) {
        next->earlier = fleet->authority;
        fleet->authority = next;
        write_files(fleet);
        log_info("the new CA %s %s", authority_newest(next)->fingerprint.text, news[stage]);
    }
    db_end(transaction);
    return next != NULL;
}

static struct ca_holdouts list_holdouts(struct fleet *fleet, const struct authority *authority,
                                        struct transaction *transaction)
{
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    struct ca_holdouts holdouts = ca_holdouts_list(authority, transaction, &roster);
    roster_free(&roster);
    return holdouts;
}

json_t *ca_replacement_begin(struct fleet *fleet, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (fleet->authority->stage != AUTHORITY_SETTLED) {
        fault_set(fault, FAULT_CONFLICT,
                  "the CA is being replaced already; retire the old CA first");
        fleet_abandon(transaction, fault);
        return NULL;
    }
    return move(fleet, transaction, AUTHORITY_ANNOUNCING, &fault->error)
               ? ca_replacement_show(fleet, fault)
               : NULL;
}

static bool check_retirement(struct fleet *fleet, struct transaction *transaction, bool is_forced,
                             struct fault *fault)
{
    if (fleet->authority->stage == AUTHORITY_SETTLED)
        return REFUSE(fault, FAULT_ABSENT,
                      "there is no old CA to retire, since the CA is not being replaced");
    struct ca_holdouts holdouts = list_holdouts(fleet, fleet->authority, transaction);
    bool is_allowed = is_forced || !holdouts.blocking_retirement ||
                      REFUSE(fault, FAULT_CONFLICT,
                             "retiring the old CA now would cut surrogates off, so it must be "
                             "forced. %s",
                             field_text(holdouts.blocking_retirement, "text"));
    json_decref(holdouts.list);
    return is_allowed && (is_forced || fleet->authority->stage == AUTHORITY_ISSUING ||
                          REFUSE(fault, FAULT_CONFLICT,
                                 "the CA is being replaced, and the new CA does not issue yet"));
}

json_t *ca_replacement_retire(struct fleet *fleet, bool is_forced, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (!check_retirement(fleet, transaction, is_forced, fault)) {
        fleet_abandon(transaction, fault);
        return NULL;
    }
    return move(fleet, transaction, AUTHORITY_SETTLED, &fault->error)
               ? ca_replacement_show(fleet, fault)
               : NULL;
}

/* A released surrogate can hold this stage for long, so the look is not in the writer's turn. */
bool ca_replacement_advance(struct fleet *fleet, struct error *error)
{
    if (fleet->has_stale_files)
        ca_replacement_write_files(fleet);
    const struct authority *authority = fleet->authority;
    if (authority->stage != AUTHORITY_ANNOUNCING)
        return true;
    struct transaction *transaction = db_read(fleet->db);
    struct ca_holdouts holdouts = list_holdouts(fleet, authority, transaction);
    json_decref(holdouts.list);
    if (!db_finish(transaction, error))
        return false;
    if (holdouts.blocks_issuing)
        return true;
    transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    return fleet->authority == authority ? move(fleet, transaction, AUTHORITY_ISSUING, error)
                                         : db_finish(transaction, error);
}
