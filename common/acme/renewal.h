/* ACME Renewal Information (ARI, RFC 9773): the authority says when to renew a certificate. */
#pragma once

#include "common/acme/order.h"

/* Blocks. Sets the certificate's `next_check`, and its `renews` if the authority gives a window. */
void acme_check_renewal(struct acme_session *session, struct acme_certificate *certificate);
