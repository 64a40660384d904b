// Calls to the controller. The token lasts as long as the browser's tab.

const TOKEN = 'surrogate-token';
const READ_PATIENCE_MS = 30000;

/** A change may wait for an origin, as a pin does for the size of its object. */
const WRITE_PATIENCE_MS = 300000;

export class Refusal extends Error {
  /**
   * @param {number} status 0 if no answer came
   * @param {{detail: string, field?: string, reason?: string}} problem
   */
  constructor(status, { detail, field = '', reason = detail }) {
    super(detail);
    this.status = status;
    this.field = field;
    this.reason = reason;
  }
}

/**
 * @param {unknown} error
 * @param {number} status
 */
export const isRefusal = (error, status) => error instanceof Refusal && error.status === status;

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

/** @param {string} token */
export const keepToken = token => sessionStorage.setItem(TOKEN, token);

/**
 * @param {string} name
 * @param {string} [rest]
 */
export const siteRoute = (name, rest = '') => `/sites/${encodeURIComponent(name)}${rest}`;

/** @param {Query} query a list repeats its name, and an empty value is left out */
export const searchOf = query => new URLSearchParams(Object.entries(query).flatMap(
  ([name, values]) => [values].flat().filter(Boolean).map(value => [name, String(value)])));

/**
 * Puts the item's text in a refusal of one such as "paths[3]", since a field holds the whole list.
 * @param {{detail: string, field?: string, reason?: string}} problem
 * @param {any} body
 */
function namingItem(problem, body) {
  const { field = '', reason = '' } = problem;
  const [, list, index, member] = field.match(/^(\w+)\[(\d+)\](?:\.(path))?$/) || [];
  const item = list && body && body[list] && body[list][index];
  const text = item && member ? item[member] : item;
  return typeof text !== 'string' || reason.includes(text) ? problem
    : { ...problem, reason: `“${text}”: ${reason}` };
}

/**
 * @param {string} method
 * @param {string} target below /api/v1
 * @param {{body?: object, headers?: Record<string, string>, signal?: AbortSignal}} options
 * @returns {Promise<{text: string, headers: Headers}>} of a successful reply
 */
export async function call(method, target, { body, headers, signal } = {}) {
  const ending = new AbortController();
  const end = () => ending.abort();
  const timer = setTimeout(end, method === 'GET' ? READ_PATIENCE_MS : WRITE_PATIENCE_MS);
  if (signal) signal.addEventListener('abort', end);
  if (signal && signal.aborted) end();
  const isChange = method !== 'GET' && !target.endsWith('/preview') && !(body && 'dry_run' in body);
  let response, text;
  try {
    response = await fetch(`api/v1${target}`, {
      method,
      headers: {
        ...headers,
        Authorization: `Bearer ${encodeURIComponent(sessionStorage.getItem(TOKEN) || '')}`,
      },
      body: body && JSON.stringify(body),
      signal: ending.signal,
      cache: 'no-store',
    });
    text = await response.text();
  } catch (_) {
    throw new Refusal(0, { detail: `The controller does not answer.${
      isChange ? ' Check whether it made the change before you try again.' : ''}` });
  } finally {
    clearTimeout(timer);
    if (signal) signal.removeEventListener('abort', end);
  }
  if (response.ok) return { text, headers: response.headers };
  const isProblem = response.headers.get('Content-Type') === 'application/problem+json';
  throw new Refusal(response.status, isProblem ? namingItem(JSON.parse(text), body)
    : { detail: `The server answered ${response.status}.` });
}

/**
 * @param {string} method
 * @param {string} target
 * @param {object} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<any>}
 */
export async function send(method, target, body, headers) {
  return JSON.parse((await call(method, target, { body, headers })).text || 'null');
}

/**
 * @param {AbortSignal} [signal] ends the calls, so that an unwanted reply is never shown
 * @returns {Get}
 */
export const getter = signal => async (route, query = {}) =>
  JSON.parse((await call('GET', `${route}?${searchOf(query)}`, { signal })).text);

export const get = getter();

/**
 * @template Reply
 * @param {Promise<Reply>} reply
 * @returns {Promise<Reply | null>} null if there is no such thing
 */
export const ifPresent = reply => reply.catch(error => {
  if (isRefusal(error, 404)) return null;
  throw error;
});

/**
 * @param {string} name
 * @returns {Promise<Stored | null>}
 */
export async function readSite(name) {
  const reply = await ifPresent(call('GET', siteRoute(name, '?implied=false')));
  return reply && {
    site: JSON.parse(reply.text),
    // A proxy that compresses the reply makes its tag weak, which no If-Match takes.
    etag: (reply.headers.get('ETag') || '').replace(/^W\//, ''),
    version: Number(reply.headers.get('Site-Version')),
  };
}

/**
 * The headers by which a write fails with 412 if the site is no longer as it was read.
 * @param {Stored | null} stored
 * @returns {Record<string, string>}
 */
export const unchangedSince = stored =>
  stored ? { 'If-Match': stored.etag } : { 'If-None-Match': '*' };
