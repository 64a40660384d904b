#include "surrogated/quic_keys.h"

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/protocol/secret.h"

/* Any key will do, so one that is lost or damaged is replaced. */
void quic_keys_load(struct quic_keys *keys, const char *folder)
{
    char *path = memory_format("%s/quic.key", folder);
    struct buffer saved = {0};
    struct error error;
    if (files_read(path, sizeof keys->lasting, &saved, &error) &&
        saved.length == sizeof keys->lasting) {
        memcpy(keys->lasting, saved.data, saved.length);
    } else {
        secret_fill(keys->lasting, sizeof keys->lasting);
        if (!files_replace(path, (struct span){(const char *)keys->lasting, sizeof keys->lasting},
                           &error))
            log_warning("after a crash, clients of HTTP/3 will wait for their timeouts: %s",
                        error.message);
    }
    buffer_free(&saved);
    free(path);
}

void quic_keys_renew(struct quic_keys *keys)
{
    secret_fill(keys->of_tickets, sizeof keys->of_tickets);
}
