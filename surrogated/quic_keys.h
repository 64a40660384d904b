/* The secrets of HTTP/3. It blocks, and is for main. */
#pragma once

#include "surrogated/front/quic/quic.h"

/* Reads the lasting key from the state folder, or makes one and saves it there. */
void quic_keys_load(struct quic_keys *keys, const char *folder);

/* Makes a new key for session tickets. */
void quic_keys_renew(struct quic_keys *keys);
