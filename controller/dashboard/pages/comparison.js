// Previews what each algorithm would do, and applies one.

import { get, send } from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import { badge, bar, key, note, warnings } from '../parts/cards.js';
import { field, input } from '../parts/controls.js';
import { actionButton, agrees, notify } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { form } from '../parts/forms.js';
import { actions, numbers, table } from '../parts/tables.js';

const PLACEMENTS_SEARCHED = 20;
const POLL_MS = 250;
const LEVEL_MS = 0.1;

/**
 * What an algorithm would do now, which the comparison in view may no longer tell.
 * @param {string} algorithm
 * @returns {Promise<Placement>}
 */
async function tryOut(algorithm) {
  const { id } = await send('POST', '/placements', { algorithm, dry_run: true });
  for (;;) {
    const trial = await get(`/placements/${id}`);
    if (trial.error) throw new Error(trial.error);
    if (trial.state !== 'computing') return trial;
    await new Promise(resolve => setTimeout(resolve, POLL_MS));
  }
}

/** @param {Placement} newest */
function describeWork({ id, state, waiting_for: waiting, error }) {
  if (state !== 'computing') return error && `Placement ${id} failed: ${error}.`;
  return `Placement ${id} is ${waiting ? `waiting for ${waiting}` : 'being computed'}.`;
}

/**
 * The cheapest first. Of those that are as good as level, the one in use wins, or else "auto".
 * @param {Alternative[]} alternatives
 * @param {string} inUse
 */
function rank(alternatives, inUse) {
  const sorted =
    [...alternatives].sort((a, b) => a.total_cost_ms - b.total_cost_ms || a.cost_ms - b.cost_ms);
  const least = sorted[0].total_cost_ms;
  const level = sorted.filter(row => row.total_cost_ms - least <= Math.max(least / 100, LEVEL_MS));
  const best = level.find(row => row.algorithm === inUse) ||
    level.find(row => row.algorithm === 'auto') || level[0];
  return { rows: [best, ...sorted.filter(row => row !== best)], ties: level.length - 1 };
}

export class Comparison {
  /** @param {Page} page */
  constructor(page) {
    this.page = page;
    this.isApplying = false;
    this.work = el('p', { class: 'result', role: 'status' });
    this.preview = el('div');
    this.root = el('div', {}, may('createPlacement') && form('Compare the algorithms', async () => {
      await send('POST', '/placements', { compare: true });
      page.refresh();
      return '';
    }), this.work, this.preview);
  }

  /**
   * @param {Get} get
   * @param {AlgorithmChoice} choice
   */
  async load(get, choice) {
    /** @type {{placements: Placement[]}} */
    const { placements } = await get('/placements', { limit: PLACEMENTS_SEARCHED });
    const compared = placements.find(placement => placement.comparison);
    show(this.work, placements.length > 0 && describeWork(placements[0]));
    show(this.preview, ...compared ? this.describe(compared, choice)
      : [note('A comparison runs every algorithm on the present demand, and pushes nothing.')]);
  }

  /**
   * @param {string} algorithm
   * @param {AlgorithmChoice} choice
   */
  async apply(algorithm, choice) {
    if (this.isApplying) return 'Another algorithm is being tried. Wait for its result.';
    notify(`Working out what ${algorithm} would change now…`);
    this.isApplying = true;
    const trial = await tryOut(algorithm).finally(() => {
      this.isApplying = false;
    });
    notify('');
    const keep = input({ type: 'checkbox', checked: true });
    const isOther = algorithm !== choice.algorithm;
    if (!this.page.isShown() || !await agrees(`Place with ${algorithm}?`, 'Apply',
      `The surrogates fetch ${format.several(trial.added_replicas || 0, 'replica')} (${
        format.size(trial.added_bytes)}), and ${
        format.several(trial.removed_replicas || 0, 'replica')} would be withdrawn.`,
      isOther && field(`Keep using ${algorithm}`, keep,
        `Otherwise the next placement goes back to ${choice.algorithm}`))) return '';
    if (isOther && keep.checked) await send('PUT', '/algorithm', { algorithm });
    const { id } = await send('POST', '/placements', { algorithm });
    await send('POST', '/placements', { compare: true });
    return `Placement ${id} has begun.`;
  }

  /**
   * @param {Placement} preview
   * @param {AlgorithmChoice} choice
   */
  describe(preview, choice) {
    const { rows, ties } = rank(preview.comparison || [], choice.algorithm);
    const [best] = rows;
    const bound = preview.bound_ms || 0;
    const worst = Math.max(...rows.map(row => row.cost_ms));
    const isCurrent = !preview.outdated;
    /** @type {(Column<Alternative> | false)[]} */
    const columns = [
      { title: 'Algorithm', cell: row => row.algorithm },
      {
        title: 'Remark',
        cell: row => el('span', {}, row === best && badge('best'), ' ',
          row.algorithm === choice.algorithm && badge('in use')),
      },
      numbers('Total cost', row => row.total_cost_ms, format.milliseconds),
      numbers('Latency', row => row.cost_ms, format.milliseconds),
      {
        title: 'Beside the bound',
        cell: row => bar(`${format.milliseconds(row.cost_ms - bound)} above the bound`, worst,
          [['dynamic', row.cost_ms]], bound),
      },
      isCurrent && numbers('Gain', row => row.gain_ms, format.milliseconds),
      numbers('Local hits', row => row.local_hit_ratio, format.percent),
      isCurrent && numbers('Fetches', row => row.added_bytes, format.size),
      isCurrent && numbers('Withdraws', row => row.removed_replicas, format.count),
      may('createPlacement') && actions(({ algorithm }) =>
        [actionButton(this.page, 'Apply', algorithm, () => this.apply(algorithm, choice))]),
    ];
    return [
      !isCurrent && el('p', { class: 'warning' },
        'The fleet has had another placement since this comparison. Compare again.'),
      el('p', {}, `At ${format.moment(preview.created)}, ${best.algorithm} was best: it had the ` +
        `lowest total cost${ties ? `, level with ${format.several(ties, 'other')}` : ''}. That ` +
        'is the waiting and the origin bytes of a request, with the caches counted. The other ' +
        'figures count only pushed objects.'),
      el('div', { class: 'readout' },
        key('bound', 'Lower bound ', el('b', {}, format.milliseconds(bound))),
        el('span', {}, 'What the fleet held then: ',
          el('b', {}, format.milliseconds(preview.present_cost_ms)))),
      table('Preview', columns, rows),
      ...warnings(preview.warnings),
    ];
  }
}
