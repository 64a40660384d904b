#include "common/base/timestamp.h"
