// What the pages are made of: cards, tiles, tables and bars.

import { el, svg } from './dom.js';
import * as format from './format.js';

/**
 * @param {string} title
 * @param {...Child} children
 */
export const card = (title, ...children) =>
  el('section', { class: 'card' }, el('h2', {}, title), ...children);

/** @param {...Child} children */
export const note = (...children) => el('p', { class: 'note' }, ...children);

/** @param {string} state */
export const badge = state => el('span', { class: 'badge', 'data-state': state }, state);

/** @param {[string, string, string][]} items a title, a figure and a remark each */
export const tiles = items => el('dl', { class: 'tiles' }, ...items.map(([title, figure, remark]) =>
  el('div', {}, el('dt', {}, title), el('dd', { class: 'figure' }, figure), el('dd', {}, remark))));

/** @param {Figures} total */
export function trafficTiles(total) {
  const saved = Math.max(total.client_bytes - total.origin_bytes, 0);
  return tiles([
    ['Requests', format.count(total.requests), `${format.size(total.client_bytes)} served`],
    ['Hit ratio', format.percent(total.hit_ratio),
      `${format.percent(total.byte_hit_ratio)} of the bytes`],
    ['Origin offload', format.percent(total.origin_offload), `${format.size(saved)} saved`],
    ['Response time', format.milliseconds(total.mean_response_ms), 'mean, at the surrogate'],
    ['Utility', format.ratio(total.utility), '0.5 is a plain relay'],
  ]);
}

/**
 * A table in a frame that the keyboard can scroll.
 * @param {string} label
 * @param {HTMLElement} content
 */
export const scrolling = (label, content) =>
  el('div', { class: 'scrolling', tabindex: 0, role: 'group', 'aria-label': label }, content);

/**
 * @template Row
 * @param {string} label
 * @param {Column<Row>[]} columns the first names its row
 * @param {Row[]} rows
 * @param {string} empty stands in for a table without rows
 */
export function table(label, columns, rows, empty) {
  if (!rows.length) return note(empty);
  const head = columns.map(({ title, kind = '' }) =>
    el('th', { scope: 'col', class: kind }, title));
  const body = rows.map(row => el('tr', {}, ...columns.map(({ cell, kind = '' }, index) =>
    el(index ? 'td' : 'th', { scope: !index && 'row', class: kind }, cell(row)))));
  return scrolling(label,
    el('table', {}, el('thead', {}, el('tr', {}, ...head)), el('tbody', {}, ...body)));
}

/**
 * @template Row
 * @param {string} title
 * @param {(row: Row) => Maybe} pick
 * @param {(value: Maybe) => string} write
 * @returns {Column<Row>}
 */
export const numbers = (title, pick, write) =>
  ({ title, kind: 'number', cell: row => write(pick(row)) });

/** @type {Column<Figures>[]} */
export const TRAFFIC_COLUMNS = [
  numbers('Requests', row => row.requests, format.count),
  numbers('Hits', row => row.hit_ratio, format.percent),
  numbers('Byte hits', row => row.byte_hit_ratio, format.percent),
  numbers('Response', row => row.mean_response_ms, format.milliseconds),
  numbers('Uploaded', row => row.uploaded_bytes, format.size),
  numbers('Downloaded', row => row.downloaded_bytes, format.size),
  numbers('Utility', row => row.utility, format.ratio),
];

/**
 * @param {string} label
 * @param {number} whole
 * @param {[string, number][]} parts a tone and an amount each
 * @param {number} [mark] where a line crosses it
 */
export function bar(label, whole, parts, mark) {
  /** @param {number} amount */
  const across = amount => `${whole ? 100 * amount / whole : 0}%`;
  let start = 0;
  const pieces = parts.map(([tone, amount]) => {
    start += amount;
    return svg('rect',
      { class: tone, x: across(start - amount), width: across(amount), height: '100%' });
  });
  return svg('svg', { class: 'bar', role: 'img', 'aria-label': label }, ...pieces,
    mark !== undefined && svg('line', { x1: across(mark), x2: across(mark), y2: '100%' }));
}

/**
 * @param {string} tone
 * @param {...Child} children
 */
export const key = (tone, ...children) =>
  el('span', { class: 'key' }, el('i', { class: tone }), ...children);
