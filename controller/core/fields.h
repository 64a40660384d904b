#include "common/base/json_fields.h"
