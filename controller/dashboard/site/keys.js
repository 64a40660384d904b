// The keys of a site, as the editor offers them. A key that is not here is edited as JSON.

/**
 * @param {KeyKind} kind
 * @param {string} label
 * @param {string} [hint]
 * @param {Partial<Key>} [more]
 * @returns {Key}
 */
const key = (kind, label, hint = '', more = {}) => ({ kind, label, hint, ...more });

const TEMPLATE = 'It may use {host}, {path}, {query}, {target} and {1} to {9}';
const PATTERNS = 'One on each line. * stands for any characters';
const HEADERS = 'One on each line, as Name: value. Without a value, the header is removed';
const VALUES = `${PATTERNS}, and "" for none`;

/**
 * @param {Keys} keys
 * @returns {Keys} which cannot be left empty
 */
const needed = keys => Object.fromEntries(
  Object.entries(keys).map(([name, one]) => [name, { ...one, isNeeded: true }]));

const CONDITIONS = needed({
  path: key('patterns', 'Path', `${PATTERNS}: /assets/*`),
  path_regex: key('text', 'Path expression', 'PCRE2, such as ^/v1/(.*)'),
  host: key('words', 'Host', PATTERNS),
  method: key('words', 'Method', 'Such as POST PUT'),
  scheme: key('words', 'Scheme', 'http or https'),
  client: key('words', 'Client network', 'Such as 192.0.2.0/24'),
  country: key('words', 'Country', 'Such as DE FR'),
  query: key('map', 'Query parameter', '',
    { names: 'Parameter', of: key('lines', 'Values', VALUES) }),
  header: key('map', 'Request header', '', { names: 'Header', of: key('lines', 'Values', VALUES) }),
  cookie: key('map', 'Cookie', '', { names: 'Cookie', of: key('lines', 'Values', VALUES) }),
});

/** @type {Keys} */
export const POOL = {
  origins: key('words', 'Origins', 'One URL on each line, such as https://app.example',
    { isAlwaysShown: true }),
  balance: key('choice', 'Balance', 'Which origin is asked first',
    { choices: ['failover', 'round-robin', 'least-busy', 'hash'] }),
  health_path: key('text', 'Health check path', 'An origin that fails it is left out'),
  host_header: key('text', 'Host header', 'The name under which the origin is asked'),
  tls_name: key('text', 'TLS name', 'For SNI, and to verify the origin’s certificate'),
  s3: key('object', 'S3 signature', 'To read a private bucket', { members: {
    region: key('text', 'Region', '', { isAlwaysShown: true }),
    access_key: key('text', 'Access key', '', { isAlwaysShown: true }),
    secret_key: key('text', 'Secret key', '', { isAlwaysShown: true }),
  } }),
  follow_redirects: key('words', 'Follow redirects to', 'Hosts, each with an optional port'),
};

/** @type {Keys} */
const CACHING = {
  default_ttl: key('time', 'TTL, if the origin gives none',
    'Such as 10m. Left empty, it is the preset’s, or is estimated from Last-Modified'),
  force_ttl: key('time', 'Forced TTL', 'Whatever the origin says, such as 30d'),
  status_ttl: key('map', 'TTL by status', 'For a status such as 404, or a class such as 5xx',
    { names: 'Status', of: key('time', 'TTL') }),
  stale_if_error: key('time', 'Serve stale on an error', 'For how long, such as 1d'),
  stale_while_revalidate: key('time', 'Serve stale while revalidating', 'Such as 30s'),
  stale_if_unreachable: key('time', 'Serve stale if no origin answers', 'Such as 1h'),
  bypass: key('switch', 'Bypass the cache'),
  bypass_cookies: key('words', 'Cookies that bypass the cache', 'Such as session wp_*'),
  strip_cookies: key('switch', 'Strip cookies', 'From requests whose response may be cached'),
  query_include: key('words', 'Parameters in the cache key', 'Only these count'),
  query_exclude: key('words', 'Parameters left out of the cache key', 'Such as utm_* fbclid'),
  cache_key: key('object', 'Separate copies', 'What else is part of the cache key', { members: {
    headers: key('words', 'By header'),
    cookies: key('words', 'By cookie'),
    country: key('switch', 'By country'),
    scheme: key('switch', 'By scheme'),
    host: key('switch', 'By host'),
  } }),
  ignore_client_no_cache: key('switch', 'Answer reloads from the cache'),
  set_cookie: key('choice', 'Responses with Set-Cookie', 'Skip caching, strip the cookie, or store',
    { choices: ['skip', 'strip', 'store'] }),
  push: key('switch', 'Include in placements'),
  compress: key('switch', 'Compress text'),
  compress_uncached: key('switch', 'Compress uncached text too',
    'Not for pages that show a secret beside text that a visitor chooses (BREACH)'),
  slices: key('switch', 'Fetch large objects in slices'),
};

/** @type {Keys} */
const FETCHING = {
  pool: key('text', 'Pool', 'Its name. The site’s own origins are the pool default'),
  rewrite: key('text', 'Rewrite the path', TEMPLATE),
  index: key('text', 'Index file', 'Put after a path that ends in /'),
  fallback: key('text', 'Fallback path', 'Served when the origin answers 404'),
  request_headers: key('lines', 'Headers for the origin', HEADERS),
};

/** @type {Keys} */
const RESPONDING = {
  redirect: key('text', 'Redirect to', TEMPLATE),
  redirect_status: key('number', 'Redirect status', '301, 302, 303, 307 or 308'),
  redirect_https: key('switch', 'Redirect HTTP to HTTPS'),
  respond: key('object', 'Fixed response', '', { members: {
    status: key('number', 'Status', 'Left empty, it is 200', { isAlwaysShown: true }),
    content_type: key('text', 'Content type', 'Left empty, it is plain text',
      { isAlwaysShown: true }),
    body: key('prose', 'Body', '', { isAlwaysShown: true }),
  } }),
  error_pages: key('map', 'Error pages', 'For a status such as 502, or a class such as 4xx',
    { names: 'Status', of: key('prose', 'HTML') }),
  add_headers: key('lines', 'Headers for the client', HEADERS),
  cors: key('object', 'CORS', '', { members: {
    origins: key('words', 'Allowed origins', 'Such as https://*.shop.example',
      { isAlwaysShown: true }),
    methods: key('words', 'Allowed methods'),
    headers: key('words', 'Allowed headers'),
    expose_headers: key('words', 'Exposed headers'),
    credentials: key('switch', 'Allow cookies and passwords'),
    max_age: key('time', 'Remember a preflight for'),
  } }),
};

/** @type {Keys} */
const PROTECTING = {
  deny: key('status', 'Deny with status', 'Such as 403. Left empty, it lifts an earlier denial'),
  rate_limit: key('object', 'Rate limit', '', { shorthand: 'rate', members: {
    rate: key('text', 'Rate', 'For each client, such as 100/1m', { isAlwaysShown: true }),
    burst: key('number', 'Burst'),
    by: key('text', 'Count by', 'header:NAME or cookie:NAME'),
  } }),
  basic_auth: key('lines', 'Passwords', 'Lines of user:hash, as htpasswd -nB prints them'),
  signing_keys: key('lines', 'Keys of signed URLs',
    'One on each line, of 16 characters or more. To add or remove one, type all the others again'),
  max_upload: key('text', 'Largest upload', 'Such as 10M'),
};

/**
 * @param {Record<string, Keys>} groups
 * @returns {Keys}
 */
const grouped = groups => Object.fromEntries(Object.entries(groups).flatMap(([group, keys]) =>
  Object.entries(keys).map(([name, one]) => [name, { ...one, group }])));

const ACTIONS = grouped(
  { Caching: CACHING, Fetching: FETCHING, Responses: RESPONDING, Protection: PROTECTING });

/** @type {Keys} */
export const RULE = {
  name: key('text', 'Rule name', '', { isAlwaysShown: true }),
  if: key('object', 'If', 'All of these hold', { members: CONDITIONS, noun: 'condition' }),
  unless: key('object', 'Unless', 'All of these hold', { members: CONDITIONS, noun: 'condition' }),
  ...ACTIONS,
};

/** @type {Keys} */
export const PATH_RULE = {
  prefix: key('prefix', 'Prefix', 'Such as /assets/', { isAlwaysShown: true }),
  ...ACTIONS,
};

/** @type {Keys} */
export const SITE = {
  hosts: key('hosts', 'Hosts', 'The names that clients ask for, such as shop.example',
    { isAlwaysShown: true }),
  ...grouped({
    Origins: {
      ...POOL,
      preserve_host: key('switch', 'Send the client’s Host to the origin'),
      connect_timeout: key('time', 'Connect timeout', 'Such as 5s'),
      origin_timeout: key('time', 'Origin timeout', 'Such as 5m'),
      max_connections: key('number', 'Most connections', 'From each surrogate to the origins'),
      probe_path: key('text', 'Probe path', 'Asked for with HEAD, to measure the round trip'),
    },
    Fleet: {
      consistency: key('choice', 'Consistency', 'For a surrogate that cannot learn of purges',
        { choices: ['available', 'strong'] }),
      cooperate: key('switch', 'Fetch from peers'),
      shield: key('switch', 'Origin shield', 'One surrogate fetches each object for all'),
      store_on_miss: key('switch', 'Cache what clients request'),
      routing_host: key('text', 'Routing host', 'It redirects to the nearest surrogate'),
    },
  }),
  ...ACTIONS,
  default_ttl: { ...ACTIONS.default_ttl, isAlwaysShown: true },
  acme: key('switch', 'Automatic certificates', 'For HTTPS', { isAlwaysShown: true }),
};
