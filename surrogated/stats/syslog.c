#include "surrogated/stats/syslog.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    SYSLOG_PORT = 514,
    SEVERITIES = 8,
    LOCAL7 = 23,
    INFO = 6,
    PATIENCE_SECONDS = 1
};

/* ---- The parameters ---- */

/* Each stands at its number. */
static const char *const facilities[] = {
    "kern",   "user",     "mail",   "daemon", "auth",   "intern", "lpr",  "news",   "uucp",
    "clock",  "authpriv", "ftp",    "ntp",    "audit",  "alert",  "cron", "local0", "local1",
    "local2", "local3",   "local4", "local5", "local6", "local7", NULL};
static const char *const severities[] = {"emerg",  "alert", "crit",  "error", "warn",
                                         "notice", "info",  "debug", NULL};

static int number_of(const char *const *names, struct span name)
{
    for (int i = 0; names[i]; i++)
        if (span_equal(name, span_of(names[i])))
            return i;
    return -1;
}

/* False if it is empty, too long, or has other than letters, digits and the marks. */
static bool copy_word(char *room, size_t size, struct span word, const char *marks)
{
    for (size_t i = 0; i < word.length; i++) {
        char c = ascii_lower(word.data[i]);
        if ((c < 'a' || c > 'z') && (c < '0' || c > '9') && (!c || !strchr(marks, c)))
            return false;
    }
    return word.length && (size_t)snprintf(room, size, "%.*s", SPAN_ARGS(word)) < size;
}

static bool read_path(struct span path, struct syslog_options *options, struct error *error)
{
    if (!span_starts_with(path, SPAN("/")) || path.length >= sizeof options->path)
        return FAIL(error,
                    "server: a socket's path must start with a slash, and have at most %zu bytes",
                    sizeof options->path - 1);
    snprintf(options->path, sizeof options->path, "%.*s", SPAN_ARGS(path));
    return true;
}

static bool read_server(struct span text, struct syslog_options *options, struct error *error)
{
    if (span_starts_with(text, SPAN("unix:")))
        return read_path(span_skip(text, strlen("unix:")), options, error);
    struct span rest = text;
    bool is_v6 = span_starts_with(text, SPAN("["));
    struct span host = span_skip(span_cut(&rest, is_v6 ? ']' : ':'), is_v6);
    bool valid = !is_v6 || (host.length + 1 < text.length && !span_cut(&rest, ':').length &&
                            address_parse_host(host, &(struct address){0}));
    int64_t port = SYSLOG_PORT;
    if (!valid || !copy_word(options->host, sizeof options->host, host, "-_.:") ||
        (rest.length && !span_to_number(rest, &port)) || port < 1 || port > UINT16_MAX)
        return FAIL(error, "server: write it like unix:/dev/log, 192.0.2.1, [2001:db8::1]:514 or "
                           "logs.example.net:514");
    options->path[0] = '\0';
    options->port = (int)port;
    return true;
}

static bool read_parameter(struct span value, struct syslog_options *options, struct error *error)
{
    if (span_equal(value, SPAN("nohostname"))) {
        options->has_hostname = false;
        return true;
    }
    struct span name = span_cut(&value, '=');
    if (span_equal(name, SPAN("server")))
        return read_server(value, options, error);
    if (span_equal(name, SPAN("tag")))
        return copy_word(options->tag, sizeof options->tag, value, "-_.") ||
               FAIL(error, "tag: must have 1 to 32 letters, digits, dots, dashes or underscores");
    if (span_equal(name, SPAN("facility"))) {
        int facility = number_of(facilities, value);
        options->priority = facility * SEVERITIES + options->priority % SEVERITIES;
        return facility >= 0 ||
               FAIL(error, "facility: must be one such as daemon, user or local0 to local7");
    }
    if (span_equal(name, SPAN("severity"))) {
        int severity = number_of(severities, value);
        options->priority += severity - options->priority % SEVERITIES;
        return severity >= 0 ||
               FAIL(error,
                    "severity: must be debug, info, notice, warn, error, crit, alert or emerg");
    }
    return FAIL(error, "\"%.*s\" is not among server, facility, severity, tag and nohostname",
                SPAN_ARGS(name));
}

bool syslog_parse(struct span text, struct syslog_options *options, struct error *error)
{
    *options = (struct syslog_options){.path = "/dev/log",
                                       .priority = LOCAL7 * SEVERITIES + INFO,
                                       .tag = "surrogated",
                                       .has_hostname = true};
    while (text.length)
        if (!read_parameter(span_trim(span_cut(&text, ',')), options, error))
            return false;
    /* A local daemon adds the name itself, and would take ours for the tag. */
    options->has_hostname = options->has_hostname && !options->path[0];
    return true;
}

/* ---- Sending ---- */

/* The socket is never connected, so each message finds a daemon that has restarted. */
struct syslog {
    int fd;
    union {
        struct sockaddr any;
        struct sockaddr_un local;
        struct sockaddr_storage remote;
    } server;
    socklen_t server_length;
    int priority;
    char *sender;    /* "HOST TAG: " */
    bool is_failing; /* so it is not waited for, which would hold up a reload or a stop */
};

static bool find_server(struct syslog *syslog, const struct syslog_options *options,
                        struct error *error)
{
    if (options->path[0]) {
        syslog->server.local.sun_family = AF_UNIX;
        memcpy(syslog->server.local.sun_path, options->path, sizeof options->path);
        syslog->server_length = sizeof syslog->server.local;
        return true;
    }
    char port[12];
    snprintf(port, sizeof port, "%d", options->port);
    struct addrinfo *found;
    int fault =
        getaddrinfo(options->host, port, &(struct addrinfo){.ai_socktype = SOCK_DGRAM}, &found);
    if (fault)
        return FAIL(error, "cannot find the syslog server %s: %s", options->host,
                    gai_strerror(fault));
    memcpy(&syslog->server, found->ai_addr, found->ai_addrlen);
    syslog->server_length = found->ai_addrlen;
    freeaddrinfo(found);
    return true;
}

static bool open_socket(struct syslog *syslog, struct error *error)
{
    syslog->fd = socket(syslog->server.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (syslog->fd < 0)
        return FAIL(error, "cannot open a socket for syslog: %s", strerror(errno));
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    setsockopt(syslog->fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    return true;
}

struct syslog *syslog_open(const struct syslog_options *options, struct error *error)
{
    struct syslog *syslog = memory_zeroed(1, sizeof *syslog);
    if (!find_server(syslog, options, error) || !open_socket(syslog, error)) {
        free(syslog);
        return NULL;
    }
    char host[256] = "";
    if (options->has_hostname)
        gethostname(host, sizeof host - 1);
    syslog->sender = memory_format("%s%s%s: ", host, host[0] ? " " : "", options->tag);
    syslog->priority = options->priority;
    return syslog;
}

void syslog_close(struct syslog *syslog)
{
    if (!syslog)
        return;
    close(syslog->fd);
    free(syslog->sender);
    free(syslog);
}

static char *make_header(const struct syslog *syslog)
{
    time_t seconds = clock_wall() / SECOND;
    struct tm parts;
    char time[32] = "";
    if (localtime_r(&seconds, &parts))
        strftime(time, sizeof time, "%b %e %H:%M:%S", &parts);
    return memory_format("<%d>%s %s", syslog->priority, time, syslog->sender);
}

bool syslog_send(struct syslog *syslog, struct span lines)
{
    char *header = make_header(syslog);
    int cause = 0;
    while (lines.length) {
        struct span line = span_cut(&lines, '\n');
        struct iovec parts[] = {{header, strlen(header)}, {(void *)line.data, line.length}};
        struct msghdr message = {.msg_name = &syslog->server,
                                 .msg_namelen = syslog->server_length,
                                 .msg_iov = parts,
                                 .msg_iovlen = COUNT_OF(parts)};
        int flags = MSG_NOSIGNAL | (syslog->is_failing ? MSG_DONTWAIT : 0);
        syslog->is_failing = TEMP_FAILURE_RETRY(sendmsg(syslog->fd, &message, flags)) < 0;
        cause = syslog->is_failing ? errno : cause;
    }
    free(header);
    errno = cause;
    return !cause;
}
