#include "common/protocol/secret.h"

#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/log.h"
#include "common/base/text_file.h"

void secret_fill(unsigned char *room, size_t size)
{
    if (RAND_bytes(room, (int)size) != 1) {
        log_error("the system gives no random numbers");
        abort();
    }
}

char *secret_generate(size_t bytes)
{
    struct buffer text = {0};
    for (size_t i = 0; i < bytes; i++) {
        unsigned char byte;
        secret_fill(&byte, 1);
        buffer_format(&text, "%02x", byte);
    }
    return text.data;
}

char *secret_read_file(const char *path, struct error *error)
{
    struct buffer text = {0};
    if (!text_file_read(path, 4096, &text, error))
        return NULL;
    const char *blanks = " \t\n";
    const char *start = buffer_span(&text).data;
    start += strspn(start, blanks);
    size_t length = 0;
    while (start[length] > ' ' && start[length] < 0x7f)
        length++;
    char *token = NULL;
    if (length && start[length + strspn(start + length, blanks)] == '\0')
        token = span_copy((struct span){start, length});
    else
        error_set(error, "%s does not hold a token: it should be one word on one line", path);
    buffer_free(&text);
    return token;
}
