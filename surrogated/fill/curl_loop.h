/* Drives a libcurl multi handle from the calling thread's loop. */
#pragma once

#include <curl/curl.h>

struct curl_loop;

/* `finished` is called outside libcurl's callbacks, with the handle's CURLOPT_PRIVATE. */
struct curl_loop *curl_loop_create(void (*finished)(void *private_data, CURLcode code));

/* Once no handle is in it. */
void curl_loop_free(struct curl_loop *loop);

CURLM *curl_loop_multi(const struct curl_loop *loop);
