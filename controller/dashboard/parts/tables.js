// Tables. On a narrow screen each row becomes a block, with its columns' titles beside the values.

import { note } from './cards.js';
import { el } from './dom.js';

/**
 * A table in a frame that the keyboard can scroll.
 * @param {string} label
 * @param {HTMLElement} content
 */
export const scrolling = (label, content) => el('div',
  { class: 'scrolling', tabindex: 0, role: 'group', 'aria-label': label, 'data-key': label },
  content);

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row} row
 */
function tableRow(columns, row) {
  const cells = columns.map(({ title, cell, kind = '' }, index) =>
    el(index ? 'td' : 'th', { scope: !index && 'row', class: kind, 'data-title': title },
      cell(row)));
  const { key } = columns[0];
  return el('tr', { 'data-key': key ? key(row) : cells[0].textContent || '' }, ...cells);
}

/**
 * @template Row
 * @param {string} label
 * @param {(Column<Row> | false)[]} offered the first tells the rows apart, by its key or its text
 * @param {Row[]} rows
 * @param {string} [empty] stands in for a table without rows
 */
export function table(label, offered, rows, empty) {
  if (!rows.length) return empty && note(empty);
  const columns = offered.flatMap(column => column || []);
  const head = columns.map(({ title, kind = '' }) =>
    el('th', { scope: 'col', class: kind }, title));
  return scrolling(label, el('table', { class: 'rows' }, el('thead', {}, el('tr', {}, ...head)),
    el('tbody', {}, ...rows.map(row => tableRow(columns, row)))));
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

/**
 * @template Row
 * @param {(row: Row) => Child[]} buttons
 * @returns {Column<Row>}
 */
export const actions = buttons =>
  ({ title: 'Actions', kind: 'actions', cell: row => el('div', {}, ...buttons(row)) });
