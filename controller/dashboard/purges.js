// Makes purges, and shows how far each has got.

import { begin, get, listSites } from './api.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { agrees, field, form, input, offer, words } from './forms.js';
import { badge, card, table } from './parts.js';

const ITEMS_SHOWN = 3;

/**
 * @param {string} noun
 * @param {string[]} [items]
 */
function summarise(noun, items = []) {
  const more = items.length - ITEMS_SHOWN;
  return items.length > 0 &&
    `${noun} ${items.slice(0, ITEMS_SHOWN).join(', ')}${more > 0 ? ` and ${more} more` : ''}`;
}

/** @param {Partial<Purge>} purge */
function describeScope({ paths, prefix, tags }) {
  return [summarise('the path', paths), prefix && `all under ${prefix}`, summarise('the tag', tags)]
    .filter(Boolean).join('; ') || 'everything';
}

/** @type {Column<Purge>[]} */
const COLUMNS = [
  { title: 'Purge', cell: row => String(row.id) },
  { title: 'State', cell: row => badge(row.state) },
  { title: 'Created', cell: row => format.moment(row.created) },
  { title: 'Site', cell: row => row.site || 'all' },
  { title: 'What', cell: row => `${describeScope(row)}${row.soft ? ' (soft)' : ''}`, kind: 'long' },
  { title: 'Waiting for', cell: row => summarise('', row.pending) || '–', kind: 'long' },
];

/**
 * @param {Page} page
 * @returns {View}
 */
export function purges(page) {
  const list = el('div');
  const site = el('select', { name: 'site', required: true });
  const by = el('select', { name: 'by' });
  const what = input({ name: 'what', required: true, placeholder: '/index.html /logo.png' });
  const soft = input({ name: 'soft', type: 'checkbox' });
  offer(by, [['paths', 'Paths or URLs'], ['prefix', 'A prefix'], ['tags', 'Tags']]);
  what.value = page.query.get('path') || '';

  async function purge() {
    const text = what.value.trim();
    if (!words(text).length) throw new Error('Say what to purge. The prefix / is the whole site.');
    /** @type {Record<string, Partial<Purge>>} */
    const scopes = {
      paths: { paths: text.split(/\s+/) },
      prefix: { prefix: text },
      tags: { tags: words(text) },
    };
    const scope = scopes[by.value];
    if (!await agrees(`Purge from ${site.value}?`, `Every surrogate ${
      soft.checked ? 'revalidates' : 'drops'} ${describeScope(scope)}.`, 'Purge')) return '';
    const id = await begin('/purges', { site: site.value, soft: soft.checked, ...scope });
    page.refresh();
    return `Purge ${id} has begun.`;
  }

  async function refresh() {
    /** @type {[{purges: Purge[]}, Site[]]} */
    const [recent, sites] = await Promise.all([get('/purges', { limit: '20' }), listSites()]);
    offer(site, [['', 'Choose one'], ...sites.map(({ name }) => [name, name])],
      site.value || page.query.get('site') || '');
    show(list, table('Recent purges', COLUMNS, recent.purges, 'There has been none.'));
  }

  return {
    root: el('div', { class: 'stack' },
      card('Purge', form('Purge', purge, field('Site', site), field('By', by), field('What', what),
        el('label', { class: 'check' }, soft, 'Soft: only make it stale'))),
      card('Recent purges', list)),
    refresh,
  };
}
