// Lists the sites, shows the pools and rules of one, and adds one.

import { get, isRefusal, listSites, send } from './api.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { field, form, input, rowButton, words } from './forms.js';
import { card, note, numbers, table } from './parts.js';

/** @type {Column<Site & Partial<Figures>>[]} */
const COLUMNS = [
  {
    title: 'Site',
    cell: ({ name }) => el('a', { href: `#/?${new URLSearchParams({ site: name })}` }, name),
  },
  { title: 'Hosts', cell: row => row.hosts.join(', '), kind: 'long' },
  { title: 'Origins', cell: row => row.origins.join(', '), kind: 'long' },
  numbers('Requests', row => row.requests || 0, format.count),
  numbers('Hits', row => row.hit_ratio, format.percent),
  numbers('Offload', row => row.origin_offload, format.percent),
];

/** @type {Column<OutlinedPool>[]} */
const POOL_COLUMNS = [
  { title: 'Pool', cell: row => row.name },
  { title: 'Origins', cell: row => row.description, kind: 'long' },
];

/** @type {Column<OutlinedRule>[]} */
const RULE_COLUMNS = [
  { title: 'Rule', cell: row => row.from_preset ? `${row.name} (preset)` : row.name },
  { title: 'When', cell: row => row.when, kind: 'long' },
  { title: 'What it does', cell: row => row.does.join('; '), kind: 'long' },
];

/** @param {string} name */
async function outline(name) {
  /** @type {Outline} */
  const { preset, pools, rules } = await get(`/sites/${encodeURIComponent(name)}/rules`);
  return card(`Pools and rules of ${name}`,
    preset && note(`It has the preset ${preset}, whose rules come first.`),
    table('Pools', POOL_COLUMNS, pools, ''),
    table('Rules', RULE_COLUMNS, rules, 'It has no rules.'),
    note('surrogatectl sites show also lists its paths and its other keys.'));
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function sites(page) {
  const [list, chosen] = [el('div'), el('div')];
  /** @type {Column<Site & Partial<Figures>>[]} */
  const columns = [...COLUMNS, {
    title: 'Rules',
    cell: row =>
      rowButton('Show', `Show the rules of ${row.name}`, () => page.choose('site', row.name)),
  }];
  const name = input({ name: 'name', required: true, placeholder: 'shop' });
  const hosts = input({ name: 'hosts', required: true, placeholder: 'shop.test www.shop.test' });
  const origins = input({ name: 'origins', required: true, placeholder: 'http://127.0.0.1:8000' });
  const lifetime = input({ name: 'default_ttl', placeholder: '10m' });

  async function add() {
    const wanted = name.value.trim();
    if (!/^[a-z0-9][\w.-]*$/i.test(wanted)) {
      throw new Error('A name is a letter or digit, and then also dots, dashes or underscores.');
    }
    const site = {
      hosts: words(hosts.value),
      origins: words(origins.value),
      default_ttl: lifetime.value.trim() || undefined,
    };
    try {
      await send('PUT', `/sites/${encodeURIComponent(wanted)}`, site, { 'If-None-Match': '*' });
    } catch (error) {
      if (!isRefusal(error, 412)) throw error;
      throw new Error(`There is a site named ${wanted}. surrogatectl sites set changes it.`);
    }
    adding.reset();
    page.refresh();
    return `Added ${wanted}. Point its hosts at the surrogates.`;
  }

  const adding = form('Add the site', add, field('Name', name), field('Hosts', hosts),
    field('Origins', origins), field('Lifetime, if the origin gives none', lifetime));

  async function refresh() {
    /** @type {[Site[], Accounts<Named>]} */
    const [all, { rows }] =
      await Promise.all([listSites(), get('/accounts', { by: 'site', last: '1h' })]);
    const traffic = new Map(rows.map(row => [row.name, row]));
    show(list, table('Sites', columns, all.map(site => ({ ...traffic.get(site.name), ...site })),
      'There is none yet.'));
    const site = all.find(row => row.name === page.query.get('site'));
    show(chosen, site && await outline(site.name));
  }

  return {
    root: el('div', { class: 'stack' },
      card('Add a site', adding, note('For rules by path and the other keys, use surrogatectl.')),
      card('Sites, and their last hour', list), chosen),
    refresh,
  };
}
