// Shows what differs between two definitions of a site.

import * as format from '../core/format.js';
import { note, warnings } from '../parts/cards.js';
import { field, offer } from '../parts/controls.js';
import { agrees } from '../parts/dialogs.js';
import { el } from '../parts/dom.js';
import { table } from '../parts/tables.js';
import { merge } from './merge.js';

const LONGEST_VALUE = 300;

/**
 * @param {string | undefined} value
 * @param {string} verb
 * @param {Change['added']} items
 */
function side(value, verb, items) {
  if (!items) return value || '–';
  const more = items.count - items.items.length;
  return items.count ? `${verb} ${items.items.join(', ')}${more ? ` and ${more} more` : ''}` : '–';
}

/** @type {Column<Change>[]} */
const COLUMNS = [
  { title: 'Setting', cell: row => row.key, kind: 'long' },
  { title: 'Change', cell: row => row.change },
  { title: 'Before', cell: row => side(row.before, 'had', row.removed), kind: 'long' },
  { title: 'After', cell: row => side(row.after, 'gains', row.added), kind: 'long' },
];

/** @param {Change[]} changes */
export const describeChanges = changes => [
  ...warnings(changes.flatMap(({ key, warning }) => warning ? `${key}: ${warning}` : [])),
  table('Changes', COLUMNS, changes, 'Nothing differs.'),
];

/** @param {any} value */
function describeValue(value) {
  const text = typeof value === 'string' ? value : JSON.stringify(value) || '(removed)';
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text;
}

/**
 * Puts a draft on top of a version that somebody else has saved, and asks where the two conflict.
 * @param {Stored} base
 * @param {Definition} draft
 * @param {Stored} latest
 * @returns {Promise<Definition | null>} null if the user backs out
 */
export async function rebase(base, draft, latest) {
  /** @type {Map<string, HTMLSelectElement>} */
  const choices = new Map();
  /** @type {HTMLElement[]} */
  const questions = [];
  const merged = merge(base.site, draft, latest.site, (path, mine, theirs) => {
    const select = offer(el('select'), [['mine', 'Keep mine'], ['theirs', 'Keep theirs']]);
    choices.set(path, select);
    questions.push(el('div', {}, field(path, select),
      el('pre', {}, `Mine:   ${describeValue(mine)}\nTheirs: ${describeValue(theirs)}`)));
    return mine;
  });
  if (!choices.size) return merged;
  if (!await agrees(`Somebody else has changed ${format.several(choices.size, 'setting')} too`,
    'Continue', note(`They saved version ${latest.version} while you were editing. Their other ` +
      'changes and yours are all kept.'), ...questions)) return null;
  return merge(base.site, draft, latest.site, (path, mine, theirs) =>
    /** @type {HTMLSelectElement} */ (choices.get(path)).value === 'mine' ? mine : theirs);
}
