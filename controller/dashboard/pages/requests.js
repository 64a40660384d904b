// Searches the recent requests of the whole fleet, and shows who sends most.

import { Refusal } from '../core/api.js';
import * as format from '../core/format.js';
import { isTenant } from '../core/session.js';
import { card, facts, link, note, stack } from '../parts/cards.js';
import { button, chooser, field, filters, input, searchBox } from '../parts/controls.js';
import { inform } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { clearFieldErrors, showFieldError } from '../parts/field_errors.js';
import { SitePicker } from '../parts/site_picker.js';
import { actions, numbers, table } from '../parts/tables.js';

const CLIENTS_SHOWN = 10;
const LIMITS = ['50', '200', '1000'];

/** The API's name, a label and a hint each. */
const FILTERS = [
  ['request_id', 'Request id', 'From the header X-Request-Id'],
  ['status', 'Status', 'Such as 404 or 5xx'],
  ['client', 'Client', 'An address or a network'],
  ['target', 'Path contains', ''],
];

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
const describeGaps = ({ since, unanswered }) => [
  since && note(`The surrogates remember all requests since ${format.moment(since)}.`),
  unanswered.length > 0 &&
    el('p', { class: 'warning' }, `Missing: the requests of ${format.some(unanswered, 10)}.`),
];

/**
 * @param {Page} page
 * @returns {View}
 */
export function requests(page) {
  const [list, clients] = [el('div'), el('div')];
  const picker = new SitePicker(page);
  const offered = isTenant() ? FILTERS : [...FILTERS, ['surrogate', 'Surrogate', '']];
  const limit = chooser(page, 'limit', LIMITS.map(count => [count, `Newest ${count}`]));
  const pause = input({ type: 'checkbox', onchange: () => page.refresh() });
  const search = filters(picker.root,
    ...offered.map(([name, label, hint]) => field(label, searchBox(page, name), hint)),
    field('Show', limit), field('Pause', pause));
  let shownQuestion = '';

  /** @param {Get} get */
  async function refresh(get) {
    const site = picker.chosen();
    const query = { site, limit: limit.value,
      ...Object.fromEntries(offered.map(([name]) => [name, page.query.get(name)])) };
    await picker.load(get);
    if (pause.checked && JSON.stringify(query) === shownQuestion) return;
    try {
      /** @type {[Gathered & {requests: LoggedRequest[]}, {clients: TopClient[]}]} */
      const [found, top] = await Promise.all([get('/logs', query),
        get('/top-clients', { site, limit: CLIENTS_SHOWN })]);
      clearFieldErrors(search);
      show(list, table('Requests', COLUMNS, found.requests, 'No recent request matches.'),
        ...describeGaps(found));
      show(clients, table('Top clients', clientColumns(site), top.clients, 'There is none.'));
    } catch (error) {
      if (!(error instanceof Refusal && showFieldError(search, error))) throw error;
      show(list);
    }
    shownQuestion = JSON.stringify(query);
  }

  return {
    root: stack(card('Recent requests', search, list), card('Top clients', clients)),
    refresh,
  };
}
