// Who holds a URL and why, and the objects that clients want most.

import { get, listSites } from './api.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { field, form, input, rowButton } from './forms.js';
import { badge, card, note, numbers, table } from './parts.js';

/** @type {Column<Way>[]} */
const WAY_COLUMNS = [
  { title: 'Surrogate', cell: row => row.name },
  { title: 'Outcome', cell: row => badge(row.outcome) },
  { title: 'From', cell: row => row.peer ? `peer ${row.peer}` : row.source },
  numbers('Size', row => row.copy && row.copy.size, format.size),
  numbers('Age', row => row.copy && row.copy.age_seconds, format.seconds),
  numbers('Fresh for', row => row.copy && row.copy.fresh_seconds, format.seconds),
  { title: 'Why', cell: row => row.reason, kind: 'long' },
];

/** @type {Column<MatchedRule>[]} */
const RULE_COLUMNS = [
  { title: 'Rule', cell: row => row.name },
  { title: 'What it did', cell: row => row.did.join('; '), kind: 'long' },
];

/** @param {Explanation} explanation */
function describePlan({ rules, pool, origin_target: target, variant, ambiguity, country, notes }) {
  return [
    ...(notes || []).map(text => note(text)),
    ambiguity && el('p', {}, ambiguity),
    country && note(`The client’s country is ${country}.`),
    rules && rules.length > 0 && table('Rules that matched', RULE_COLUMNS, rules, ''),
    pool && note(`A miss asks the pool ${pool} for `, el('code', {}, target), '.'),
    variant && note(`Its copy is kept apart by ${variant}.`),
  ];
}

/** @param {Explanation} explanation */
function describe(explanation) {
  const { advice, site, key, trial, surrogates, unanswered } = explanation;
  const headers = trial && trial.headers;
  return [
    advice && el('p', {}, advice),
    ...describePlan(explanation),
    table('Holders', WAY_COLUMNS, surrogates, ''),
    unanswered.length > 0 && note(`No answer from ${unanswered.join(', ')}.`),
    headers && headers.length > 0 && note('The origin says:'),
    headers && headers.length > 0 && el('pre', {}, headers.join('\n')),
    site && key && note(`Its key in site ${site} is `, el('code', {}, key), '. ',
      el('a', { href: `#/purges?${new URLSearchParams({ site, path: key })}` }, 'Purge it')),
  ];
}

/** @returns {View} */
export function content() {
  const [explained, top] = [el('div'), el('div')];
  const url = input({ name: 'url', required: true, placeholder: 'http://shop.test/index.html' });
  const header = input({ name: 'header', placeholder: 'Accept-Encoding: gzip' });
  const method = input({ name: 'method', placeholder: 'GET' });
  const client = input({ name: 'client', placeholder: '192.0.2.7' });

  async function lookUp() {
    show(explained);
    /** @type {Explanation} */
    const explanation = await get('/explain', {
      url: url.value.trim(),
      header: header.value.trim(),
      method: method.value.trim().toUpperCase(),
      client: client.value.trim(),
    });
    show(explained, ...describe(explanation));
    return explanation.summary;
  }

  const asking = form('Look up', lookUp, field('URL', url), field('A request header', header),
    field('Method', method), field('Client address', client));

  /**
   * @param {TopObject} object
   * @param {Site[]} sites
   */
  function lookUpObject({ site, path }, sites) {
    const { hosts } = sites.find(({ name }) => name === site) || { hosts: [] };
    url.value = `http://${hosts.find(host => !host.startsWith('*')) || 'any.invalid'}${path}`;
    url.focus();
    asking.requestSubmit();
  }

  async function refresh() {
    /** @type {[{objects: TopObject[]}, Site[]]} */
    const [{ objects }, sites] = await Promise.all([get('/top'), listSites()]);
    /** @type {Column<TopObject>[]} */
    const columns = [
      { title: 'Path', cell: row => row.path, kind: 'long' },
      { title: 'Site', cell: row => row.site },
      numbers('Requests', row => row.requests, format.count),
      numbers('Size', row => row.size, format.size),
      numbers('Replicas', row => row.replicas, format.count),
      {
        title: 'Holders',
        cell: row => rowButton('Look up', `Look up ${row.path}`, () => lookUpObject(row, sites)),
      },
    ];
    show(top, table('Top objects', columns, objects, 'No client has got a cacheable object yet.'));
  }

  return {
    root: el('div', { class: 'stack' },
      card('Who holds a URL, and why', asking, explained),
      card('Top objects', note('In the order of recent requests.'), top)),
    refresh,
  };
}
