// The current placement and its push; previews of what each algorithm would do; and the history.

import { begin, get } from './api.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { Outcome, agrees, form, rowButton } from './forms.js';
import { badge, bar, card, key, note, numbers, table, tiles } from './parts.js';

const FAILURES_SHOWN = 20;

/** @type {Column<Push>[]} */
const PUSH_COLUMNS = [
  { title: 'Surrogate', cell: row => row.name },
  { title: 'Push', cell: row => badge(row.state) },
  {
    title: 'Progress',
    cell: ({ held, pending, failed }) => bar(`${held} of ${held + pending + failed} held`,
      held + pending + failed, [['static', held], ['error', failed]]),
  },
  numbers('Held', row => row.held, format.count),
  numbers('Pending', row => row.pending, format.count),
  numbers('Failed', row => row.failed, format.count),
];

/** @type {Column<Placement>[]} */
const HISTORY_COLUMNS = [
  { title: 'Placement', cell: row => String(row.id) },
  { title: 'Created', cell: row => format.moment(row.created) },
  { title: 'Trigger', cell: row => row.trigger },
  { title: 'Algorithm', cell: row => row.comparison ? 'all' : row.algorithm },
  { title: 'State', cell: row => badge(row.state) },
  numbers('Latency', row => row.cost_ms, format.milliseconds),
  numbers('Bound', row => row.bound_ms, format.milliseconds),
  numbers('Moves', row => row.added_bytes, format.size),
];

/** @type {Column<Candidate>[]} */
const CANDIDATE_COLUMNS = [
  { title: 'Candidate', cell: row => row.chosen ? `${row.algorithm} (chosen)` : row.algorithm },
  numbers('Total cost', row => row.total_cost_ms, format.milliseconds),
  numbers('Replicas that earn their room', row => row.replicas, format.count),
];

/** @param {Placement} placement */
function describeCandidates({ candidates, no_push_cost_ms: cost = 0 }) {
  const nothing = { algorithm: 'no pushes', total_cost_ms: cost, replicas: 0, chosen: false };
  return candidates ? [note('The latency counts only replicas. A total cost counts the caches.'),
    table('Candidates', CANDIDATE_COLUMNS, [...candidates, nothing], '')] : [];
}

/** @param {Placement} placement */
const warnings = placement => (placement.warnings || []).map(text => note(`Warning: ${text}.`));

/** @param {Placement} placement */
function describeCurrent(placement) {
  const pushes = placement.push || [];
  const failures = pushes.flatMap(push => push.failures.map(({ site, path, reason }) =>
    `Failed on ${push.name}: ${site} ${path}: ${reason}`));
  return [
    tiles([
      ['Placement', String(placement.id), `${placement.algorithm}, ${placement.state}`],
      ['Predicted latency', format.milliseconds(placement.cost_ms),
        `${format.milliseconds(placement.present_cost_ms)} before it`],
      ['Lower bound', format.milliseconds(placement.bound_ms), 'no placement beats it'],
      ['Replicas', format.count(placement.replicas), `${format.size(placement.added_bytes)} moved`],
    ]),
    ...describeCandidates(placement),
    table('Push', PUSH_COLUMNS, pushes, 'There is no surrogate.'),
    ...warnings(placement),
    ...failures.slice(0, FAILURES_SHOWN).map(text => el('p', { class: 'failed' }, text)),
  ];
}

/**
 * @param {Placement} preview
 * @param {(row: Alternative) => void} apply
 */
function describePreview(preview, apply) {
  const rows = [...preview.comparison || []]
    .sort((a, b) => (a.total_cost_ms || 0) - (b.total_cost_ms || 0) || a.cost_ms - b.cost_ms);
  const bound = preview.bound_ms || 0;
  const worst = Math.max(...rows.map(row => row.cost_ms));
  /** @type {Column<Alternative>[]} */
  const columns = [
    { title: 'Algorithm', cell: row => row.algorithm },
    numbers('Total cost', row => row.total_cost_ms, format.milliseconds),
    numbers('Latency', row => row.cost_ms, format.milliseconds),
    {
      title: 'Beside the bound',
      cell: row => bar(`${format.milliseconds(row.cost_ms - bound)} above the bound`, worst,
        [['dynamic', row.cost_ms]], bound),
    },
    numbers('Gain', row => row.gain_ms, format.milliseconds),
    numbers('Local hits', row => row.local_hit_ratio, format.percent),
    numbers('Utility', row => row.utility, format.ratio),
    numbers('To move', row => row.added_bytes, format.size),
    {
      title: 'Action',
      cell: row => rowButton('Apply', `Apply ${row.algorithm}`, () => apply(row)),
    },
  ];
  return [
    el('div', { class: 'readout' },
      key('bound', 'Lower bound ', el('b', {}, format.milliseconds(bound))),
      el('span', {}, `What the fleet held at ${format.moment(preview.created)}: `,
        el('b', {}, format.milliseconds(preview.present_cost_ms)))),
    table('Preview', columns, rows, ''),
    note('The total cost is the waiting and the origin bytes of a request, with the caches ' +
      'counted. The other figures count only pushed objects.'),
    ...warnings(preview),
  ];
}

/** @param {Placement | undefined} newest */
function describeWork(newest) {
  if (newest && newest.state === 'computing') {
    return `Placement ${newest.id} is ${
      newest.waiting_for ? `waiting for ${newest.waiting_for}` : 'being computed'}.`;
  }
  return newest && newest.error && `Placement ${newest.id} failed: ${newest.error}.`;
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function placements(page) {
  const [current, preview, history] = [el('div', { class: 'stack' }), el('div'), el('div')];
  const work = el('p', { class: 'outcome', role: 'status' });
  const outcome = new Outcome();

  async function compare() {
    await begin('/placements', { compare: true });
    page.refresh();
    return '';
  }

  /** @param {Alternative} row */
  async function apply({ algorithm, added_bytes: bytes }) {
    if (!await agrees(`Place with ${algorithm}?`, 'It is computed anew on the latest demand, and ' +
      `pushed. By the preview, that moves ${format.size(bytes)}.`, 'Apply')) return;
    await outcome.run(async () =>
      `Placement ${await begin('/placements', { algorithm })} has begun.`);
    page.refresh();
  }

  async function refresh() {
    /** @type {[Status, {placements: Placement[]}]} */
    const [status, list] = await Promise.all([get('/status'), get('/placements', { limit: '10' })]);
    const compared = list.placements.find(placement => placement.comparison);
    show(current, ...status.placement ? describeCurrent(await get('/placements/current'))
      : [note(`None yet. The controller places with ${status.algorithm}; or preview one below.`)]);
    show(work, describeWork(list.placements[0]));
    show(preview, ...compared ? describePreview(compared, apply) : []);
    show(history, table('History', HISTORY_COLUMNS, list.placements, 'There has been none.'));
  }

  return {
    root: el('div', { class: 'stack' },
      card('Current placement', current),
      card('Preview', note('Runs every algorithm on the present demand, and pushes nothing.'),
        form('Compare the algorithms', compare), work, preview, outcome.root),
      card('History', history)),
    refresh,
  };
}
