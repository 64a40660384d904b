/* The thread for what the passing of time brings: silent surrogates, and a database that grows. */
#pragma once

/* Takes the struct fleet, and returns when that is stopping. */
void *upkeep_main(void *context);
