/* CDN utility, after Stamos et al., "Evaluating the utility of content delivery networks". */
#pragma once

#include <stdint.h>

/*
 * One surrogate's utility, (2/pi) atan(uploaded / downloaded): 1 when it downloaded nothing, and
 * NAN when it had no traffic, which leaves it out of the CDN's mean.
 */
double utility_of(int64_t uploaded_bytes, int64_t downloaded_bytes);
