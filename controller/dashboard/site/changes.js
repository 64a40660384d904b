// Shows what differs between two definitions of a site.

import { get, isRefusal, siteRoute } from '../core/api.js';
import * as format from '../core/format.js';
import { warnings } from '../parts/cards.js';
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

/**
 * Two values, from shortly before the place where they part.
 * @param {any[]} values
 */
function describeBoth(values) {
  const [mine, theirs] = values.map(value =>
    typeof value === 'string' ? value : JSON.stringify(value) || '(removed)');
  let shared = 0;
  while (shared < mine.length && mine[shared] === theirs[shared]) shared++;
  const start = shared < LONGEST_VALUE / 2 ? 0 : shared - LONGEST_VALUE / 6;
  /** @param {string} text */
  const cut = text => (start ? '…' : '') + text.slice(start, start + LONGEST_VALUE) +
    (text.length > start + LONGEST_VALUE ? '…' : '');
  return `Mine:   ${cut(mine)}\nTheirs: ${cut(theirs)}`;
}

/**
 * The keys under which a secret may have been replaced. Both versions show it as "(hidden)".
 * @param {Stored} base
 * @param {Stored} latest
 */
async function findNewSecrets(base, latest) {
  try {
    /** @type {{changes: Change[]}} */
    const { changes } =
      await get(siteRoute(latest.site.name, '/diff'), { from: base.version, to: latest.version });
    return changes.filter(change => change.secret).map(change => change.key.split(/[.[]/)[0]);
  } catch (error) {
    if (isRefusal(error, 404) || isRefusal(error, 410)) return Object.keys(latest.site);
    throw error;
  }
}

/**
 * Puts a draft on top of a version that somebody else has saved, and asks where the two conflict.
 * @param {Page} page
 * @param {Stored} base
 * @param {Definition} draft
 * @param {Stored} latest
 * @returns {Promise<Definition | null>} null if the user backs out
 */
export async function rebase(page, base, draft, latest) {
  const newSecrets = await findNewSecrets(base, latest);
  /** @type {Map<string, HTMLSelectElement>} */
  const choices = new Map();
  /** @type {HTMLElement[]} */
  const questions = [];
  /** @param {import('./merge.js').Judge['settle']} settle */
  const join = settle => merge(base.site, draft, latest.site, { settle, newSecrets });
  const merged = join((path, mine, theirs) => {
    const select = offer(el('select'), [['mine', 'Keep mine'], ['theirs', 'Keep theirs']]);
    choices.set(path, select);
    questions.push(el('div', {}, field(path, select), el('pre', {}, describeBoth([mine, theirs]))));
    return mine;
  });
  if (!choices.size) return merged;
  if (!page.isShown() || !await agrees(
    `Somebody else has changed ${format.several(choices.size, 'setting')} too`, 'Continue',
    `They saved version ${latest.version} while you were editing. Their other changes and yours ` +
    'are all kept.', ...questions)) return null;
  return join((path, mine, theirs) =>
    /** @type {HTMLSelectElement} */ (choices.get(path)).value === 'mine' ? mine : theirs);
}
