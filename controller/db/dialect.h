/* Pieces of SQL that SQLite and PostgreSQL spell differently. Private to this folder. */
#pragma once

/* Each engine reads its own part. They do not nest. */
#define EITHER(sqlite, postgres) "\001" sqlite "\002" postgres "\003"

#define BYTES_OF(text) EITHER("length(CAST(" text " AS BLOB))", "octet_length(" text ")")
#define AS_JSON(text) EITHER(text, "CAST(" text " AS json)")

/* After a column: IN, with each value looked up in an index by itself. */
#define AMONG(select) EITHER(" IN (", " = ANY (ARRAY(") select EITHER(")", "))")

/* Of amounts that are not negative. It is read as INT64_MAX if it is more. */
#define CAPPED_SUM(amount) EITHER("capped_sum", "sum") "(" amount ")"

/*
 * A path can be longer than a key of PostgreSQL's indexes. They hold its head and a digest instead,
 * so a query finds paths by an index only if it compares and sorts them with these.
 */
#define PATH_KEY(path) EITHER(path, "path_head(" path "), path_digest(" path ")")
#define SAME_PATH(a, b) "(" PATH_KEY(a) ") = (" PATH_KEY(b) ")"
#define PATH_IS(value) SAME_PATH("path", value)
#define PATH_IS_2 PATH_IS("?2")
#define PATH_AFTER(value) EITHER("", "path_head(path) >= path_head(" value ") AND ") "path > " value
#define BY_PATH EITHER("", "path_head(path), ") "path"

/*
 * Both return text for the caller to free. For PostgreSQL, ?1 becomes $1, and a ? without a number
 * gets the next one.
 */
char *dialect_for_sqlite(const char *sql);
char *dialect_for_postgres(const char *sql);
