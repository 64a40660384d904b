/* Text with variables such as {path} and {1}, whose values are escaped for where they stand. */
#pragma once

#include "common/base/buffer.h"
#include "common/match/pattern.h"
#include "common/match/request_facts.h"

/* As bits. */
enum template_variable {
    VARIABLE_HOST = 1 << 0,
    VARIABLE_PATH = 1 << 1,
    VARIABLE_QUERY = 1 << 2,
    VARIABLE_TARGET = 1 << 3,
    VARIABLE_CLIENT = 1 << 4,
    VARIABLE_COUNTRY = 1 << 5,
    VARIABLE_GROUP = 1 << 6,
};

struct text_template {
    char *text;                          /* NULL if there is none */
    unsigned variables;                  /* those that it uses; with 0 it is written as it is */
    size_t last_group;                   /* the highest that it uses */
    const struct expression *expression; /* that gives the groups; its rule owns it */
    uint64_t hash;                       /* of the text and the expression */
};

enum template_use {
    TEMPLATE_URL, /* absolute, or a path; no value can change which host it names */
    TEMPLATE_HEADER,
    TEMPLATE_HTML,
    TEMPLATE_TEXT, /* any other body, such as JSON: values are percent-encoded */
};

/* Braces around anything but a variable's name are text, as in CSS and JSON. */
void template_parse(struct text_template *form, const char *text);

/* For a URL, in which braces are a mistake unless they hold a variable. */
bool template_check_names(const char *text, struct error *error);

/* Gives it its rule's path_regex, or NULL. False if it uses a group that this lacks. */
bool template_bind(struct text_template *form, const struct expression *expression,
                   struct error *error);

void template_write(const struct text_template *form, const struct request_facts *facts,
                    enum template_use use, struct buffer *out);

void template_free(struct text_template *form);

/* Appends the text, with controls, bytes above ASCII, spaces and the `marks` as %XX. */
void percent_encode(struct buffer *out, struct span text, const char *marks);
