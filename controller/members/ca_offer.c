#include "controller/members/ca_offer.h"

#include "common/base/json_fields.h"

enum {
    MOST_KEPT_AUTHORITIES = 8
};

const struct signer *ca_offer_issuer(const struct authority *authority, const json_t *trust)
{
    const struct signer *issuer = authority_issuer(authority);
    return field_lists(json_object_get(trust, "authorities"), issuer->fingerprint.text)
               ? issuer
               : &authority->incumbent;
}

json_t *ca_offer_trust(const struct authority *authority, const json_t *trust)
{
    const json_t *listed = json_object_get(trust, "authorities");
    bool is_current = json_array_size(listed) == (authority->stage == AUTHORITY_SETTLED ? 1 : 2) &&
                      field_lists(listed, authority->incumbent.fingerprint.text) &&
                      field_lists(listed, authority_newest(authority)->fingerprint.text);
    if (!json_is_object(trust) || is_current)
        return NULL;
    return json_pack("{s[ss*] ss*}", "authorities", authority->incumbent.certificate,
                     authority->successor.certificate, "cross_certificate",
                     authority->cross_certificate);
}

json_t *ca_offer_extract(const json_t *trust)
{
    const json_t *listed = json_object_get(trust, "authorities");
    json_t *kept = json_array();
    for (size_t i = 0; i < json_array_size(listed) && i < MOST_KEPT_AUTHORITIES; i++)
        json_array_append(kept, json_array_get(listed, i));
    return json_pack("{so ss sb}", "authorities", kept, "issuer", field_text(trust, "issuer"),
                     "saved", field_is_true(trust, "saved"));
}
