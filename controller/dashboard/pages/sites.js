// Lists the sites, and leads to one of them, or to a new one.

import * as format from '../core/format.js';
import { isTenant, may } from '../core/session.js';
import { address, card, link, stack, tabs } from '../parts/cards.js';
import { el } from '../parts/dom.js';
import { Listing } from '../parts/listing.js';
import { numbers } from '../parts/tables.js';
import { statusShare } from '../parts/traffic.js';
import { certificates } from '../site/certificates.js';
import { editor } from '../site/editor.js';
import { pins } from '../site/pins.js';
import { summary } from '../site/summary.js';
import { versions } from '../site/versions.js';

/** @type {Column<Site & Partial<Figures>>[]} */
const COLUMNS = [
  { title: 'Site', cell: ({ name }) => link(name, 'sites', { name }) },
  { title: 'Hosts', cell: row => format.some(row.hosts), kind: 'long' },
  { title: 'Origins', cell: row => format.some(row.origins), kind: 'long' },
  numbers('Requests', row => row.requests || 0, format.count),
  numbers('Hits', row => row.hit_ratio, format.percent),
  numbers('Offload', row => row.origin_offload, format.offload),
  numbers('5xx', row => statusShare(row, '5xx'), format.percent),
];

const mayAdd = () => may('putSite') && !isTenant();

/**
 * @param {Page} page
 * @returns {View}
 */
function list(page) {
  const listing = new Listing(page, 'Sites', 'search', mayAdd() &&
    el('a', { class: 'button', href: address('sites', { add: true }) }, 'Add a site'));

  /** @param {Get} get */
  async function refresh(get) {
    /** @type {{sites: Site[]}} */
    const { sites: rows } = await listing.load(get, '/sites', { brief: true });
    /** @type {Accounts<Named> | false} */
    const accounts = rows.length > 0 &&
      await get('/accounts', { by: 'site', last: '1h', name: rows.map(site => site.name) });
    const traffic = new Map(accounts ? accounts.rows.map(row => [row.name, row]) : []);
    listing.show(COLUMNS, rows.map(site => ({ ...traffic.get(site.name), ...site })),
      'There is none yet.');
  }

  return { root: card('Sites, and their last hour', listing.root), refresh };
}

/**
 * @param {string} title
 * @param {View} view
 */
const titled = (title, view) => ({
  ...view,
  root: stack(el('h2', { class: 'title' }, link('Sites', 'sites'), ` › ${title}`), view.root),
});

/**
 * @param {Page} page
 * @returns {View}
 */
export function sites(page) {
  const name = page.query.get('name');
  if (page.query.get('add') && mayAdd()) return titled('Add a site', editor(page, null));
  if (!name) return list(page);
  return titled(name, tabs(page, 'sites', ['name'], [
    ['summary', 'Summary', () => summary(page, name)],
    ['settings', 'Settings', () => editor(page, name)],
    ['certificates', 'Certificates', () => certificates(page, name)],
    ['pins', 'Pins', () => pins(page, name)],
    ['versions', 'Versions', () => versions(page, name)],
  ]));
}
