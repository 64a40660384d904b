// The round-trip times, as a table whose cells darken with distance.

import { card, key, note } from '../parts/cards.js';
import { field, filters, searchBox } from '../parts/controls.js';
import { el, show } from '../parts/dom.js';
import { scrolling } from '../parts/tables.js';

const ORIGIN = 'origin:';
const MOST_SURROGATES = 40;
const MOST_ORIGINS = 10;

/** The times in ms at which the shade changes. */
const LEVELS = [3, 10, 30, 100, 200];

/**
 * @param {number | undefined} ms
 * @param {boolean} isOld
 */
function cell(ms, isOld) {
  if (typeof ms !== 'number') return el('td', {}, '–');
  const text = ms.toFixed(ms < 10 ? 1 : 0);
  return isOld ? el('td', { class: 'past' }, `(${text})`)
    : el('td', { class: `heat-${LEVELS.filter(level => ms >= level).length}` }, text);
}

/**
 * @param {RoundTrips} reply
 * @param {Map<string, string>} states of the surrogates, by name
 */
function heatMap({ rtt_ms: times, origins: originCount = 0 }, states) {
  const askers = Object.keys(times).filter(name => Object.keys(times[name]).length).sort();
  if (!askers.length) return [note('There are none to show.')];
  const rows = askers.slice(0, MOST_SURROGATES);
  const answerers = [...new Set(rows.flatMap(name => Object.keys(times[name])))].sort();
  const peers = answerers.filter(name => !name.startsWith(ORIGIN));
  const targets =
    [...peers.slice(0, MOST_SURROGATES), ...answerers.filter(name => name.startsWith(ORIGIN))];
  /** @param {string} name */
  const isAway = name => !name.startsWith(ORIGIN) && states.get(name) !== 'up';
  /** @param {string} name */
  const label = name => isAway(name) ? `${name} (${states.get(name) || 'removed'})` : name;
  const grid = el('table', { class: 'heat' },
    el('thead', {}, el('tr', {}, ...['From', ...targets.map(label)].map(text =>
      el('th', { scope: 'col' }, text)))),
    el('tbody', {}, ...rows.map(name => el('tr', {}, el('th', { scope: 'row' }, label(name)),
      ...targets.map(target => cell(times[name][target], isAway(name) || isAway(target)))))));
  return [
    (Math.max(askers.length, peers.length) > MOST_SURROGATES || originCount > MOST_ORIGINS) &&
      note(`The first ${MOST_SURROGATES} surrogates and ${MOST_ORIGINS} origins are shown. ` +
        'Type a name above for any other.'),
    scrolling('Round-trip times', grid),
    el('div', { class: 'readout' }, key('heat-0', `under ${LEVELS[0]}`),
      ...LEVELS.map((level, index) => key(`heat-${index + 1}`, `from ${level}`))),
    [...rows, ...targets].some(isAway) &&
      note('A time in brackets is of a surrogate that is out of service, and may be old.'),
  ];
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function roundTrips(page) {
  const map = el('div');
  return {
    root: card('Round-trip times, in milliseconds', filters(
      field('From', searchBox(page, 'from'), 'Part of a surrogate’s name'),
      field('To', searchBox(page, 'to'), 'Part of a surrogate’s or a site’s name')), map),
    async refresh(get) {
      const { from, to } = Object.fromEntries(page.query);
      /** @type {[RoundTrips, {surrogates: Surrogate[]}]} */
      const [times, { surrogates }] = await Promise.all([
        get('/rtt', { from, to, origins: MOST_ORIGINS }), get('/surrogates', { limit: 10000 })]);
      show(map, ...heatMap(times, new Map(surrogates.map(row => [row.name, row.state]))));
    },
  };
}
