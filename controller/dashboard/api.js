// Calls to the controller. The token lasts as long as the browser's tab.

const TOKEN = 'surrogate-token';
const PATIENCE_MS = 30000;

export class Refusal extends Error {
  /**
   * @param {number} status 0 if no answer came
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {unknown} error
 * @param {number} status
 */
export const isRefusal = (error, status) => error instanceof Refusal && error.status === status;

/** @param {unknown} error */
export const messageOf = error => error instanceof Error ? error.message : String(error);

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

/** @param {string} token */
export const keepToken = token => sessionStorage.setItem(TOKEN, token);

/**
 * @param {string} method
 * @param {string} target below /api/v1
 * @param {object} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<Response>} a successful one
 */
export async function send(method, target, body, headers = {}) {
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(), PATIENCE_MS);
  const response = await fetch(`api/v1${target}`, {
    method,
    headers: {
      ...headers,
      Authorization: `Bearer ${encodeURIComponent(sessionStorage.getItem(TOKEN) || '')}`,
    },
    body: body && JSON.stringify(body),
    signal: patience.signal,
  }).catch(() => {
    throw new Refusal(0, 'The controller does not answer.');
  }).finally(() => clearTimeout(timer));
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status,
    problem.detail ? `Refused: ${problem.detail}.` : `The server answered ${response.status}.`);
}

/**
 * @param {string} route
 * @param {Record<string, string>} [query] without its empty values
 * @returns {Promise<any>}
 */
export async function get(route, query = {}) {
  const parameters = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  return (await send('GET', `${route}?${parameters}`)).json();
}

/**
 * @param {string} route
 * @param {object} body
 * @returns {Promise<number>} the id of what it has begun
 */
export async function begin(route, body) {
  return (await (await send('POST', route, body)).json()).id;
}

/** @returns {Promise<Site[]>} */
export async function listSites() {
  return (await get('/sites', { limit: '10000' })).sites;
}
