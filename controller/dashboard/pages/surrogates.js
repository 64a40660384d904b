// Each surrogate's state, partitions and traffic. Adds, drains and removes them.

import { get, ifPresent, send } from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import * as typed from '../core/typed.js';
import { badge, bar, card, key, note, stack, tabs } from '../parts/cards.js';
import { field, input } from '../parts/controls.js';
import { actionButton, agrees, copyable } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { FieldError, read } from '../parts/field_errors.js';
import { form } from '../parts/forms.js';
import { Listing } from '../parts/listing.js';
import { actions, numbers, table } from '../parts/tables.js';
import { trafficColumns } from '../parts/traffic.js';
import { roundTrips } from './round_trips.js';

/** @param {Surrogate} row */
const describeState = ({ state, drained, last_report: time }) => el('span', {}, badge(state),
  state === 'down' && ` since ${format.moment(time)}${drained ? ', and drained' : ''}`);

/** @type {Column<Surrogate>[]} */
const STATE_COLUMNS = [
  { title: 'Surrogate', cell: row => row.name },
  { title: 'State', cell: describeState },
  numbers('Load', row => row.state === 'down' ? null : row.load, format.percent),
  {
    title: 'Store',
    cell: row => bar(
      `${format.percent((row.static_bytes + row.dynamic_bytes) / row.capacity)} full`,
      row.capacity, [['static', row.static_bytes], ['dynamic', row.dynamic_bytes]]),
  },
  numbers('Static', row => row.static_bytes, format.size),
  numbers('Dynamic', row => row.dynamic_bytes, format.size),
  numbers('Capacity', row => row.capacity, format.size),
  numbers('Objects', row => row.static_objects + row.dynamic_objects, format.count),
];

/** @param {string} name */
const routeOf = name => `/surrogates/${encodeURIComponent(name)}`;

/** @param {Surrogate} row */
async function toggleDrain({ name, drained }) {
  if (!drained && !await agrees(`Drain ${name}?`, 'Drain',
    'Clients are routed elsewhere. It keeps its objects, and serves whoever still comes.')) {
    return '';
  }
  await send(drained ? 'DELETE' : 'POST', `${routeOf(name)}/drain`);
  return `${name} is ${drained ? 'no longer ' : ''}drained.`;
}

/** @param {Surrogate} row */
async function remove({ name, state }) {
  if (!await agrees(`Remove ${name}?`, 'Remove',
    'It is shut out of the fleet, and needs a join token to come back. Its accounts are kept.',
    state === 'up' && 'It is still serving clients. Drain it first to move them away.')) return '';
  await send('DELETE', routeOf(name));
  return `${name} is removed.`;
}

/**
 * @param {Page} page
 * @returns {View}
 */
function states(page) {
  const listing = new Listing(page, 'Surrogates', 'search');
  const traffic = el('div');

  /** @param {Get} get */
  async function refresh(get) {
    /** @type {{surrogates: Surrogate[]}} */
    const { surrogates: rows } = await listing.load(get, '/surrogates');
    /** @type {Accounts<Named> | false} */
    const accounts = rows.length > 0 &&
      await get('/accounts', { last: '1h', name: rows.map(row => row.name) });
    listing.show([...STATE_COLUMNS, may('drainSurrogate') && actions(row => [
      actionButton(page, row.drained ? 'Undrain' : 'Drain', row.name, () => toggleDrain(row)),
      actionButton(page, 'Remove', row.name, () => remove(row)),
    ])], rows, 'There is none yet.');
    show(traffic, table('Traffic', [{ title: 'Surrogate', cell: row => row.name },
      ...trafficColumns()], accounts ? accounts.rows : [], 'There was none.'));
  }

  return {
    root: stack(card('State and partitions', el('div', { class: 'readout' },
      key('static', 'Static: pushed by the controller'), key('dynamic', 'Dynamic: cached')),
    listing.root), card('Their traffic in the last hour', traffic)),
    refresh,
  };
}

/** @returns {View} */
function addition() {
  const name = input({ name: 'name', required: true });
  const controller = input({ required: true, value: `https://${location.host}` });
  const arrival = el('div', { role: 'status' });
  let awaited = '';

  async function add() {
    const wanted = read(name, typed.name);
    const url = read(controller, text => {
      if (/^https:\/\/[\w.:[\]-]+\/?$/.test(text.trim())) return text.trim().replace(/\/$/, '');
      throw new Error('Write it as https://hub.example:7480');
    });
    if (await ifPresent(get(routeOf(wanted)))) {
      throw new FieldError(name, 'A surrogate has that name already.');
    }
    const { token } =
      await send('POST', '/tokens', { name: wanted, role: 'join', surrogate: wanted });
    awaited = wanted;
    show(arrival);
    return [
      el('p', { class: 'result' }, `This is the join token of ${wanted}. It is shown only now.`),
      copyable('the token', token),
      el('p', {}, 'With the Debian package, run this on the host, with its public address in ' +
        'place of ADDRESS. It asks for the token.'),
      copyable('the command', `sudo surrogate-join '${url}' ADDRESS name=${wanted}`),
      el('p', {}, 'Or save the token there as join.token, and start the daemon yourself:'),
      copyable('the daemon’s command', `surrogated --name ${wanted} --controller '${url}' ` +
        '--token-file join.token --cache-dir cache'),
    ];
  }

  return {
    root: card('Add a surrogate', note('This makes a token with which only that name can join.'),
      form('Create its join token', add, field('Name', name),
        field('Controller', controller, 'Its address, as the new host reaches it')), arrival),
    async refresh(get) {
      const wanted = awaited;
      const joined = wanted && await ifPresent(get(routeOf(wanted)));
      show(arrival, wanted && el('p', { class: 'result' }, joined
        ? `${wanted} has joined. You can now revoke the token ${wanted}.`
        : `Waiting for ${wanted} to join…`));
    },
  };
}

/**
 * @param {Page} page
 * @returns {View}
 */
export const surrogates = page => tabs(page, 'surrogates', [], [
  ['state', 'State', () => states(page)],
  ['rtt', 'Round-trip times', () => roundTrips(page)],
  may('createToken') && ['add', 'Add a surrogate', addition],
]);
