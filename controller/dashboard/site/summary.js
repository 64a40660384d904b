// One site at a glance, with the ways to its traffic and its content.

import { ifPresent, readSite, send, siteRoute, unchangedSince } from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import { address, card, facts, link, note, stack } from '../parts/cards.js';
import { actionButton, agrees } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { RULE_COLUMNS } from '../parts/plans.js';
import { table } from '../parts/tables.js';
import { trafficTiles } from '../parts/traffic.js';

/** @type {Column<OutlinedPool>[]} */
const POOL_COLUMNS = [
  { title: 'Pool', cell: row => row.name },
  { title: 'Origins', cell: row => row.description, kind: 'long' },
];

/** @param {string} name */
export const absence = name => note(`There is no site named ${name}. If it was deleted, its `,
  link('versions', 'sites', { name, tab: 'versions' }), ' can bring it back.');

/**
 * @param {Page} page
 * @param {string} name
 */
async function remove(page, name) {
  const stored = await readSite(name);
  if (!stored) throw new Error('It has been deleted already');
  if (!page.isShown() || !await agrees(`Delete ${name}?`, 'Delete',
    `The surrogates stop serving ${format.some(stored.site.hosts)}, and drop its content. Its ` +
    'pins and certificates are deleted, and so are the tokens that are only for it.',
    'Its accounts and versions are kept.')) return '';
  await send('DELETE', siteRoute(name), undefined, unchangedSince(stored));
  if (page.isShown()) location.hash = address('sites', {});
  return `Deleted ${name}.`;
}

/**
 * @param {Page} page
 * @param {string} site
 * @returns {View}
 */
export function summary(page, site) {
  const root = stack();
  const ways = () => el('p', { class: 'buttons' }, link('Charts', '', { site }),
    link('Recent requests', 'requests', { site }), link('Top objects', 'content', { site }),
    may('createPurge') && link('Purge', 'purges', { site }),
    may('createPrefetch') && link('Prefetch', 'prefetches', { site }),
    may('deleteSite') && actionButton(page, 'Delete', site, () => remove(page, site)));

  /** @param {Get} get */
  async function refresh(get) {
    /** @type {[Site | null, Outline | null, Accounts<Named>]} */
    const [stored, outline, { total }] = await Promise.all([ifPresent(get(siteRoute(site))),
      ifPresent(get(siteRoute(site, '/rules'))),
      get('/accounts', { site, by: 'site', last: '1h' })]);
    show(root, ...!stored || !outline ? [absence(site)] : [
      card('Site', facts([['Hosts', stored.hosts.join(', ')], ['Preset', outline.preset]]), ways()),
      el('section', {}, el('h2', {}, 'The last hour'), trafficTiles(total)),
      card('Pools and rules', table('Pools', POOL_COLUMNS, outline.pools),
        table('Rules', RULE_COLUMNS, outline.rules, 'It has no rules.')),
    ]);
  }

  return { root, refresh };
}
