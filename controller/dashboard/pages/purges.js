// Makes purges, and shows how far each has got.

import { send } from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import * as typed from '../core/typed.js';
import { badge, card, stack, warnings } from '../parts/cards.js';
import { field, input, offer, textarea } from '../parts/controls.js';
import { agrees } from '../parts/dialogs.js';
import { el } from '../parts/dom.js';
import { read } from '../parts/field_errors.js';
import { form } from '../parts/forms.js';
import { Listing } from '../parts/listing.js';
import { SitePicker } from '../parts/site_picker.js';

const ITEMS_CONFIRMED = 20;

/** @param {Scope} scope */
function describeScope({ paths = [], prefix, tags = [] }, most = 3) {
  return [
    paths.length > 0 && `the path${paths.length > 1 ? 's' : ''} ${format.some(paths, most)}`,
    prefix && `all under ${prefix}`,
    tags.length > 0 && `the tag${tags.length > 1 ? 's' : ''} ${format.some(tags, most)}`,
  ].filter(Boolean).join('; ') || 'everything';
}

/** @type {Column<Purge>[]} */
const COLUMNS = [
  { title: 'Purge', cell: row => String(row.id) },
  { title: 'State', cell: row => badge(row.state) },
  { title: 'Created', cell: row => format.moment(row.created) },
  { title: 'Site', cell: row => row.site || 'all' },
  { title: 'What', cell: row => `${describeScope(row)}${row.soft ? ' (soft)' : ''}`, kind: 'long' },
  { title: 'Waiting for', cell: row => format.some(row.pending) || '–', kind: 'long' },
];

/** @param {string} text */
function literalPaths(text) {
  const paths = typed.paths(text);
  const starred = paths.find(path => path.includes('*'));
  if (!starred) return paths;
  throw new Error(`“${starred}” would match nothing, as a purge has no wildcards. Purge the ` +
    `prefix ${starred.split('*')[0]} instead. If the URL itself has a star, write it as %2A`);
}

/** @type {Record<string, (text: string) => Scope[]>} one for each purge that it takes */
const SCOPES = {
  paths: text => [{ paths: literalPaths(text) }],
  prefix: text => literalPaths(text.replace(/(?<=\S)\*(?=[,;]?(\s|$))/g, ''))
    .map(prefix => ({ prefix })),
  tags: text => [{ tags: typed.words(text) }],
};

/**
 * @param {Page} page
 * @param {string} site
 * @param {boolean} soft
 * @param {Scope[]} scopes
 */
async function purge(page, site, soft, scopes) {
  /** @type {{warnings: string[]}[]} */
  const trials = await Promise.all(scopes.map(scope =>
    send('POST', '/purges', { site, soft, ...scope, dry_run: true })));
  const doubts = trials.flatMap(trial => trial.warnings);
  if (!page.isShown()) return '';
  if (!await agrees(`Purge from ${site}?`, doubts.length ? 'Purge anyway' : 'Purge',
    `Every surrogate ${soft ? 'revalidates' : 'drops'} ${
      scopes.map(scope => describeScope(scope, ITEMS_CONFIRMED)).join('; ')}.`,
    ...warnings(doubts))) return '';
  const ids = [];
  for (const scope of scopes) {
    try {
      ids.push((await send('POST', '/purges', { site, soft, ...scope })).id);
    } catch (error) {
      throw new Error(`${format.message(error)} Not purged: ${
        scopes.slice(ids.length).map(left => describeScope(left)).join('; ')}`);
    }
  }
  return `${ids.length > 1 ? 'Purges' : 'Purge'} ${ids.join(', ')} of ${site} ${
    ids.length > 1 ? 'have' : 'has'} begun.`;
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function purges(page) {
  const listing = new Listing(page, 'Purges', 'search');
  const picker = new SitePicker(page, { isRequired: true });
  const by = offer(el('select', { name: 'by' }),
    [['paths', 'Paths or URLs'], ['prefix', 'Prefixes'], ['tags', 'Tags']]);
  const what = textarea({ required: true, rows: 1 });
  const soft = input({ name: 'soft', type: 'checkbox' });
  what.value = page.query.get('path') || '';

  async function submit() {
    what.name = by.value;
    const scopes = read(what, text => {
      if (/[^\s,;*]/.test(text)) return SCOPES[by.value](text);
      throw new Error('Say what to purge. The prefix / is the whole site');
    });
    return purge(page, picker.chosen(), soft.checked, scopes).finally(() => page.refresh());
  }

  /** @param {Get} get */
  async function refresh(get) {
    const [reply] = await Promise.all([listing.load(get, '/purges'), picker.load(get)]);
    listing.show(COLUMNS, reply.purges, 'There has been none.');
  }

  return {
    root: stack(may('createPurge') && card('Purge', form('Purge', submit, picker.root,
      field('By', by), field('What', what, 'One or more. The prefix / is the whole site'),
      field('Soft', soft, 'Only make it stale, so that it is revalidated'))),
    card('Recent purges', listing.root)),
    refresh,
  };
}
