// The round-trip times as a table whose cells darken with distance.

import { el } from './dom.js';
import { key, note, scrolling } from './parts.js';

const ORIGIN = 'origin:';
const MOST_SURROGATES = 40;
const MOST_ORIGINS = 10;

/** The times in ms at which the shade changes. */
const LEVELS = [3, 10, 30, 100, 200];

/** @param {number | undefined} ms */
function cell(ms) {
  if (typeof ms !== 'number') return el('td', {}, '–');
  return el('td', { class: `heat-${LEVELS.filter(level => ms >= level).length}` },
    ms.toFixed(ms < 10 ? 1 : 0));
}

/**
 * @param {Record<string, Record<string, number>>} times by who asks, and then who answers
 * @param {string[]} names of the surrogates to show
 */
export function heatMap(times, names) {
  const askers = names.filter(name => name in times).slice(0, MOST_SURROGATES);
  if (!askers.length) return [note('There are none to show.')];
  const origins = [...new Set(askers.flatMap(name => Object.keys(times[name])))]
    .filter(target => target.startsWith(ORIGIN)).sort();
  const targets = [...askers, ...origins.slice(0, MOST_ORIGINS)];
  const grid = el('table', { class: 'heat' },
    el('thead', {}, el('tr', {}, ...['From', ...targets].map(name =>
      el('th', { scope: 'col' }, name)))),
    el('tbody', {}, ...askers.map(name => el('tr', {}, el('th', { scope: 'row' }, name),
      ...targets.map(target => cell(times[name][target]))))));
  return [
    note('In milliseconds. The row asks, and the column answers.'),
    scrolling('Round-trip times', grid),
    el('div', { class: 'readout' }, key('heat-0', `under ${LEVELS[0]}`),
      ...LEVELS.map((level, index) => key(`heat-${index + 1}`, `from ${level}`))),
    (names.length > MOST_SURROGATES || origins.length > MOST_ORIGINS) &&
      note(`At most ${MOST_SURROGATES} surrogates and ${MOST_ORIGINS} origins are shown. ` +
        'Narrow them by name, or run surrogatectl rtt.'),
  ];
}
