// Each surrogate's state, partitions and traffic, and the distances between them.

import { get, send } from './api.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { Outcome, agrees, field, input, rowButton } from './forms.js';
import { heatMap } from './heat_map.js';
import { TRAFFIC_COLUMNS, badge, bar, card, key, numbers, table } from './parts.js';

const NONE = 'No surrogate is here. The overview says how to start one.';

/** @type {Column<Surrogate>[]} */
const STATE_COLUMNS = [
  { title: 'Surrogate', cell: row => row.name },
  { title: 'State', cell: row => badge(row.state) },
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

/**
 * @param {Page} page
 * @returns {View}
 */
export function surrogates(page) {
  const [states, traffic, distances] = [el('div'), el('div'), el('div')];
  const outcome = new Outcome();
  const narrowing = input({ type: 'search', name: 'name', oninput: page.refresh });

  /** @param {Surrogate} row */
  async function toggleDrain({ name, drained }) {
    if (!drained && !await agrees(`Drain ${name}?`,
      'Clients are routed elsewhere. It keeps its objects, and serves whoever still comes.',
      'Drain')) return;
    await outcome.run(async () => {
      await send(drained ? 'DELETE' : 'POST', `/surrogates/${encodeURIComponent(name)}/drain`);
      return `${name} is ${drained ? 'no longer ' : ''}drained.`;
    });
    page.refresh();
  }

  /** @param {Surrogate} row */
  function drainButton(row) {
    const verb = row.drained ? 'Undrain' : 'Drain';
    return rowButton(verb, `${verb} ${row.name}`, () => toggleDrain(row));
  }

  async function refresh() {
    /** @type {[{surrogates: Surrogate[]}, Accounts<Named>, {rtt_ms: {}}]} */
    const [list, accounts, rtt] =
      await Promise.all([get('/surrogates'), get('/accounts', { last: '1h' }), get('/rtt')]);
    /** @param {Named} row */
    const isWanted = row => row.name.toLowerCase().includes(narrowing.value.trim().toLowerCase());
    const rows = list.surrogates.filter(isWanted);
    show(states,
      table('Surrogates', [...STATE_COLUMNS, { title: 'Action', cell: drainButton }], rows,
        list.surrogates.length ? 'No name contains that.' : NONE));
    show(traffic, table('Traffic', [{ title: 'Surrogate', cell: row => row.name },
      ...TRAFFIC_COLUMNS], accounts.rows.filter(isWanted), 'There was none.'));
    show(distances, ...heatMap(rtt.rtt_ms, rows.map(row => row.name)));
  }

  return {
    root: el('div', { class: 'stack' },
      el('div', { class: 'filters' }, field('Name contains', narrowing)),
      card('State and partitions', el('div', { class: 'readout' },
        key('static', 'Static: pushed by the controller'), key('dynamic', 'Dynamic: cached')),
      states, outcome.root),
      card('Traffic in the last hour', traffic),
      card('Round-trip times', distances)),
    refresh,
  };
}
