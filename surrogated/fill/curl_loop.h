/* Drives a libcurl multi handle from the calling thread's loop. */
#pragma once

#include <curl/curl.h>
#include <stdbool.h>

struct curl_loop;

/* Both are called with a handle's CURLOPT_PRIVATE. */
struct curl_loop_handler {
    void (*finished)(void *private_data, CURLcode code);   /* outside libcurl's callbacks */
    void (*watching)(void *private_data, bool is_reading); /* inside one */
};

struct curl_loop *curl_loop_create(const struct curl_loop_handler *handler);

/* Once no handle is in it. */
void curl_loop_free(struct curl_loop *loop);

CURLM *curl_loop_multi(const struct curl_loop *loop);
