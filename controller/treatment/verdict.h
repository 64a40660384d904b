/* A treatment in plain words, in the terms of `explain`, but with no surrogate or origin asked. */
#pragma once

#include "controller/treatment/site_list.h"

/* For a request that this site gets. `facts` has the host that the site's rules see. */
json_t *verdict_make(struct listed_site *listed, const struct request_facts *facts,
                     struct span typed_host);
