/* Reading objects from a private bucket, with AWS Signature Version 4. */
#pragma once

#include "common/base/buffer.h"
#include "common/site/origin_pool.h"

/*
 * Replaces a target by its path in the one spelling that every S3 server signs alike. The query is
 * dropped, since it would choose another operation than reading, or change the reply's headers.
 */
void s3_normalise_target(struct buffer *target);

/* False if a server could take the target for a bucket or a folder, and list it. */
bool s3_names_object(struct span target);

/* A request without a body. */
struct s3_request {
    struct span method;
    struct span host;
    struct span path; /* from s3_normalise_target */
    int64_t time;
};

/*
 * Adds the signature to the request's lines, each "Name: value\r\n", in place of any that they
 * have. It covers the method, the path, Host, Range and every x-amz-* line.
 */
void s3_sign(const struct s3_credentials *credentials, const struct s3_request *request,
             struct buffer *lines);
