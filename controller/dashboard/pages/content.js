// Who holds a URL and why, and the objects that clients want most.

import { siteRoute } from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import { escapedPath } from '../core/typed.js';
import { badge, card, link, note, stack } from '../parts/cards.js';
import { button, field, filters, searchBox } from '../parts/controls.js';
import { el, show } from '../parts/dom.js';
import { question } from '../parts/forms.js';
import { RequestFields, describePlan } from '../parts/plans.js';
import { SitePicker } from '../parts/site_picker.js';
import { actions, numbers, table } from '../parts/tables.js';

const TOP_SHOWN = 50;
const MOST_REDIRECTS = 3;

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

/** @type {Column<TopObject>[]} */
const TOP_COLUMNS = [
  { title: 'Path', cell: row => row.path, kind: 'long', key: row => `${row.site} ${row.path}` },
  { title: 'Site', cell: row => row.site },
  numbers('Requests', row => row.requests, format.count),
  numbers('Size', row => row.size, format.size),
  numbers('Replicas', row => row.replicas, format.count),
];

/** @param {Explanation} explanation */
function describe(explanation) {
  const { url, summary, advice, site, key, trial, surrogates, unanswered } = explanation;
  const headers = trial && trial.headers;
  return [
    el('p', { class: 'result' }, el('code', {}, url), ': ', summary),
    advice && el('p', {}, advice),
    ...describePlan(explanation),
    table('Holders', WAY_COLUMNS, surrogates),
    unanswered.length > 0 && note(`No answer from ${format.some(unanswered, 10)}.`),
    headers && headers.length > 0 && note('The origin says:'),
    headers && headers.length > 0 && el('pre', {}, headers.join('\n')),
    site && key && note(`Its key in site ${site} is `, el('code', {}, key), '. ',
      may('createPurge') && link('Purge it', 'purges', { site, path: key })),
  ];
}

/**
 * The URL under which clients get an object. The site may redirect to HTTPS, or to another host.
 * @param {Get} get
 * @param {TopObject} object
 */
async function findUrl(get, { site, path }) {
  /** @type {Site} */
  const { hosts } = await get(siteRoute(site));
  const host = hosts.find(name => name[0] !== '*') ||
    (hosts[0] === '*' ? 'any.invalid' : hosts[0].replace('*', 'www'));
  let url = `http://${host}${path}`;
  for (let count = 0; count < MOST_REDIRECTS; count++) {
    /** @type {Explanation} */
    const { surrogates } = await get('/explain', { url, probe: 'false' });
    const [, start, rest] = (surrogates.map(way => way.location).find(Boolean) || '')
      .match(/^(https?:\/\/[^/]+)(.*)/) || [];
    if (rest !== path) break;
    url = start + path;
  }
  return url;
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function content(page) {
  const top = el('div');
  const picker = new SitePicker(page);
  const request = new RequestFields('', 'header');
  /** @type {TopObject | null} the row whose URL the next look-up has yet to find */
  let wanted = null;

  const asking = question('Look up', async get => {
    const object = wanted;
    wanted = null;
    if (object) request.url.value = await findUrl(get, object);
    const { headers, ...rest } = request.read();
    return describe(await get('/explain', { ...rest, header: headers }));
  }, ...request.fields);

  /** @param {TopObject} object */
  function lookUp(object) {
    wanted = object;
    asking.reset();
    request.url.value = object.path;
    request.url.focus();
    asking.requestSubmit();
  }

  /** @param {Get} get */
  async function refresh(get) {
    const search = escapedPath(page.query.get('search') || '');
    /** @type {[{objects: TopObject[]}, void]} */
    const [{ objects }] = await Promise.all([
      get('/top', { site: picker.chosen(), search, limit: TOP_SHOWN }), picker.load(get)]);
    show(top, table('Top objects', [...TOP_COLUMNS,
      actions(row => [button('Look up', `Look up ${row.path} of ${row.site}`, () => lookUp(row))]),
    ], objects, search ? `No path has “${search}”.` : 'No client has got a cacheable object yet.'));
  }

  return {
    root: stack(card('Who holds a URL, and why', asking),
      card('Top objects', note(`The first ${TOP_SHOWN}, in the order of recent requests.`),
        filters(picker.root, field('Path contains', searchBox(page, 'search'))), top)),
    refresh,
  };
}
