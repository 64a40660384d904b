// Searches the recent requests of the whole fleet, and shows who sends most.

import { Refusal } from '../core/api.js';
import * as format from '../core/format.js';
import { escapedPath } from '../core/typed.js';
import { card, facts, link, note, tabs } from '../parts/cards.js';
import { button, chooser, field, filters, input, searchBox } from '../parts/controls.js';
import { inform } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { clearFieldErrors, showFieldError } from '../parts/field_errors.js';
import { SitePicker } from '../parts/site_picker.js';
import { actions, numbers, table } from '../parts/tables.js';

const CLIENTS_SHOWN = 50;
const LIMITS = ['50', '200', '1000'];

/** The API's name, a label and a hint each. */
const FILTERS = [
  ['request_id', 'Request id', 'The X-Request-Id'],
  ['status', 'Status', 'Such as 404 or 5xx'],
  ['client', 'Client', 'An address or a network'],
  ['target', 'Path contains', ''],
  ['surrogate', 'Surrogate', 'Its whole name'],
];

/** @type {Record<string, string>} why a surrogate has not answered */
const REASONS =
  { down: 'down', older_release: 'an older release', off: 'keeps none', late: 'too slow' };

/** @param {Maybe} seconds */
const duration = seconds => typeof seconds === 'number' && format.milliseconds(1000 * seconds);

/** @param {LoggedRequest} request */
const inspect = request => inform(`Request ${request.request_id}`, facts([
  ['Time', format.moment(request.time)],
  ['Request', `${request.method} ${request.scheme}://${request.host}${request.target}`],
  ['Protocol', request.protocol],
  ['Client', request.client],
  ['User agent', request.user_agent],
  ['Referer', request.referer],
  ['Site', request.site],
  ['Surrogate', request.surrogate],
  ['Rule', request.rule],
  ['Status', String(request.status)],
  ['Size', format.size(request.bytes)],
  ['Duration', duration(request.seconds)],
  ['Outcome', request.cache],
  ['Source', request.source],
  ['Id at the origin', request.origin_request_id],
  ['Origin’s status', Boolean(request.origin_status) && String(request.origin_status)],
  ['Origin’s time', duration(request.origin_seconds)],
]));

/** @type {Column<LoggedRequest>[]} */
const COLUMNS = [
  {
    title: 'Time',
    cell: row => format.moment(row.time),
    key: row => `${row.surrogate} ${row.request_id} ${row.time}`,
  },
  {
    title: 'Status',
    cell: ({ status }) =>
      el('span', { class: 'badge', 'data-state': `${String(status)[0]}xx` }, String(status)),
  },
  { title: 'Request', cell: row => `${row.method} ${row.host}${row.target}`, kind: 'long' },
  { title: 'Outcome', cell: row => row.cache },
  numbers('Duration', row => 1000 * row.seconds, format.milliseconds),
  { title: 'Client', cell: row => row.client },
  { title: 'Surrogate', cell: row => row.surrogate },
  actions(row => [button('Show', `Show request ${row.request_id}`, () => inspect(row))]),
];

/**
 * @param {string} site
 * @returns {Column<TopClient>[]}
 */
const clientColumns = site => [
  { title: 'Client', cell: ({ client }) => link(client, 'requests', { site, client }) },
  numbers('Requests', row => row.requests, format.count),
  numbers('Errors', row => row.errors, format.count),
  numbers('Size', row => row.bytes, format.size),
];

/** @param {Gathered} reply */
const describeGaps = ({ since, unanswered, reasons }) => [
  unanswered.length > 0 && el('p', { class: 'warning' }, `Missing: the requests of ${
    format.some(unanswered.map(name => `${name} (${REASONS[reasons[name]]})`), 10)}.`),
  since && note(`The surrogates remember all requests since ${format.moment(since)}.`),
];

/**
 * @param {Page} page
 * @returns {View}
 */
function recent(page) {
  const [gaps, list] = [el('div'), el('div')];
  const picker = new SitePicker(page);
  const limit = chooser(page, 'limit', LIMITS.map(count => [count, `Newest ${count}`]));
  const pause = input({ type: 'checkbox', onchange: () => page.refresh() });
  const search = filters(picker.root,
    ...FILTERS.map(([name, label, hint]) => field(label, searchBox(page, name), hint)),
    field('Show', limit), field('Pause', pause));
  let shownQuestion = '';

  /** @param {Get} get */
  async function refresh(get) {
    const query = { site: picker.chosen(), limit: limit.value,
      ...Object.fromEntries(FILTERS.map(([name]) => [name, page.query.get(name)])),
      target: escapedPath(page.query.get('target') || '') };
    await picker.load(get);
    if (pause.checked && JSON.stringify(query) === shownQuestion) return;
    try {
      /** @type {Gathered & {requests: LoggedRequest[]}} */
      const found = await get('/logs', query);
      clearFieldErrors(search);
      show(gaps, ...describeGaps(found));
      show(list, table('Requests', COLUMNS, found.requests, 'No recent request matches.'));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const isOfSurrogate = error.status === 404 && /surrogate/.test(error.message);
      const refusal = isOfSurrogate ? new Refusal(404, { detail: error.reason, field: 'surrogate' })
        : error;
      if (!showFieldError(search, refusal)) throw error;
      show(list);
    }
    shownQuestion = JSON.stringify(query);
  }

  return { root: card('Recent requests', search, gaps, list), refresh };
}

/**
 * @param {Page} page
 * @returns {View}
 */
function topClients(page) {
  const [gaps, list] = [el('div'), el('div')];
  const picker = new SitePicker(page);

  /** @param {Get} get */
  async function refresh(get) {
    const site = picker.chosen();
    /** @type {[Gathered & {clients: TopClient[]}, void]} */
    const [top] =
      await Promise.all([get('/top-clients', { site, limit: CLIENTS_SHOWN }), picker.load(get)]);
    show(gaps, ...describeGaps(top));
    show(list, table('Top clients', clientColumns(site), top.clients, 'There is none.'));
  }

  return { root: card('Top clients', filters(picker.root), gaps, list), refresh };
}

/**
 * @param {Page} page
 * @returns {View}
 */
export const requests = page => tabs(page, 'requests', ['site'], [
  ['recent', 'Recent requests', () => recent(page)],
  ['clients', 'Top clients', () => topClients(page)],
]);
