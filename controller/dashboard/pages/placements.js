// The current placement and its push, the algorithm in force, and the history.

import { ifPresent, send } from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import { badge, bar, card, note, stack, tiles, warnings } from '../parts/cards.js';
import { actionButton, agrees } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { Listing } from '../parts/listing.js';
import { numbers, table } from '../parts/tables.js';
import { Comparison } from './comparison.js';

const FAILURES_SHOWN = 20;

/**
 * The API's "done" and "active" say only that nothing is pending.
 * @param {{state: string, held: number, failed: number}} push
 */
function stateOf({ state, held, failed }) {
  if (!failed || !['done', 'active'].includes(state)) return state;
  return held ? 'partly failed' : 'failed';
}

/** @type {Column<Push>[]} */
const PUSH_COLUMNS = [
  { title: 'Surrogate', cell: row => row.name },
  {
    title: 'Push',
    cell: row => el('span', {}, badge(stateOf(row)), ' ',
      row.surrogate_state === 'draining' && badge('draining')),
  },
  {
    title: 'Progress',
    cell: ({ held, pending, failed }) => bar(`${held} of ${held + pending + failed} held`,
      held + pending + failed, [['static', held], ['error', failed]]),
  },
  numbers('Held', row => row.held, format.count),
  numbers('Pending', row => row.pending, format.count),
  numbers('Failed', row => row.failed, format.count),
];

/** @param {Placement} placement */
function overallState({ state, push = [] }) {
  return stateOf({
    state,
    held: push.reduce((sum, row) => sum + row.held, 0),
    failed: push.reduce((sum, row) => sum + row.failed, 0),
  });
}

/** @type {Column<Placement>[]} */
const HISTORY_COLUMNS = [
  { title: 'Placement', cell: row => String(row.id) },
  { title: 'Created', cell: row => format.moment(row.created) },
  { title: 'Trigger', cell: row => row.dry_run ? 'preview' : row.trigger },
  { title: 'Algorithm', cell: row => row.comparison ? 'all' : row.algorithm },
  { title: 'State', cell: row => badge(overallState(row)) },
  numbers('Latency', row => row.cost_ms, format.milliseconds),
  numbers('Bound', row => row.bound_ms, format.milliseconds),
  numbers('Fetches', row => row.added_bytes, format.size),
  numbers('Withdraws', row => row.removed_replicas, format.count),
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
    table('Candidates', CANDIDATE_COLUMNS, [...candidates, nothing])] : [];
}

/** @param {Placement} placement */
const summarise = placement => [
  tiles([
    ['Placement', String(placement.id), `${placement.algorithm}, ${overallState(placement)}`],
    ['Predicted latency', format.milliseconds(placement.cost_ms),
      `${format.milliseconds(placement.present_cost_ms)} before it`],
    ['Lower bound', format.milliseconds(placement.bound_ms), 'no placement beats it'],
    ['Replicas', format.count(placement.replicas), `${format.count(placement.added_replicas)} ` +
      `new, ${format.count(placement.removed_replicas)} withdrawn`],
  ]),
  ...describeCandidates(placement),
  ...warnings(placement.warnings),
  ...(placement.push || []).flatMap(push => push.failures.map(({ site, path, reason }) =>
    `Failed on ${push.name}: ${site} ${path}: ${reason}`))
    .slice(0, FAILURES_SHOWN).map(text => el('p', { class: 'failed' }, text)),
];

/** @param {AlgorithmChoice} choice */
async function forget({ chosen, configured }) {
  if (!await agrees(`Go back to ${configured}?`, 'Go back',
    `The next placement uses ${configured} in place of ${chosen}.`)) return '';
  await send('DELETE', '/algorithm');
  return `The controller places with ${configured} again.`;
}

/**
 * @param {Page} page
 * @param {AlgorithmChoice} choice
 */
function describeChoice(page, choice) {
  const { algorithm, chosen, configured, interval_seconds: interval } = choice;
  return el('p', {}, `The controller places with ${algorithm}, ${
    interval ? `every ${format.seconds(interval)}` : 'on request'}. `,
  chosen && `That was chosen in place of its setting, ${configured}. `,
  chosen && may('deleteAlgorithm') &&
    actionButton(page, 'Go back', `to ${configured}`, () => forget(choice)));
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function placements(page) {
  const [current, inForce] = [stack(), el('div')];
  const pushes = new Listing(page, 'Pushes', 'search');
  const pushing = card('The current push', pushes.root);
  const history = new Listing(page, 'History', null);
  const comparison = new Comparison(page);

  /** @param {Get} get */
  async function refresh(get) {
    /** @type {[Placement | null, AlgorithmChoice, {placements: Placement[]}]} */
    const [placement, choice, list] = await Promise.all([ifPresent(get('/placements/current')),
      get('/algorithm'), history.load(get, '/placements')]);
    await comparison.load(get, choice);
    show(inForce, describeChoice(page, choice));
    show(current, ...placement ? summarise(placement) : [note('There is none yet.')]);
    pushing.hidden = !placement;
    const rows = [...placement && placement.push || []]
      .sort((a, b) => Number(stateOf(a) === 'done') - Number(stateOf(b) === 'done'));
    pushes.show(PUSH_COLUMNS, pushes.cut(rows), 'There is no surrogate.');
    history.show(HISTORY_COLUMNS,
      list.placements.map(row => placement && row.id === placement.id ? placement : row),
      'There has been none.');
  }

  return {
    root: stack(card('Current placement', current), card('Algorithms', inForce, comparison.root),
      pushing, card('History', history.root)),
    refresh,
  };
}
