#include "common/protocol/utility.h"

#include <math.h>

double utility_of(int64_t uploaded_bytes, int64_t downloaded_bytes)
{
    if (downloaded_bytes == 0)
        return uploaded_bytes == 0 ? NAN : 1;
    return M_2_PI * atan((double)uploaded_bytes / (double)downloaded_bytes);
}
