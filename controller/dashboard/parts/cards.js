// What the pages are made of: cards, tiles, badges, links and bars.

import { searchOf } from '../core/api.js';
import * as format from '../core/format.js';
import { el, show, svg } from './dom.js';

/** @param {...Child} children */
export const stack = (...children) => el('div', { class: 'stack' }, ...children);

/**
 * @param {string} title
 * @param {...Child} children
 */
export const card = (title, ...children) =>
  el('section', { class: 'card' }, el('h2', {}, title), ...children);

/** @param {...Child} children */
export const note = (...children) => el('p', { class: 'note' }, ...children);

/** @param {string[]} [texts] the controller's */
export const warnings = (texts = []) =>
  texts.map(text => el('p', { class: 'warning' }, `Warning: ${format.sentence(text)}`));

/** @param {string} state */
export const badge = state => el('span', { class: 'badge', 'data-state': state }, state);

/**
 * @param {string} place
 * @param {Query} query
 */
export const address = (place, query) => `#/${place}?${searchOf(query)}`.replace(/\?$/, '');

/**
 * @param {string} text
 * @param {string} place
 * @param {Query} [query]
 */
export const link = (text, place, query = {}) => el('a', { href: address(place, query) }, text);

/** @param {[string, string, string][]} items a title, a figure and a remark each */
export const tiles = items => el('dl', { class: 'tiles' }, ...items.map(([title, figure, remark]) =>
  el('div', {}, el('dt', {}, title), el('dd', { class: 'figure' }, figure), el('dd', {}, remark))));

/** @param {[string, Child][]} items a title and a value each; one without a value is left out */
export const facts = items => el('dl', { class: 'facts' }, ...items.flatMap(([title, value]) =>
  value ? [el('dt', {}, title), el('dd', {}, value)] : []));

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

/**
 * One of several views of a page, by the "tab" of its address. The first is the default.
 * @param {Page} page
 * @param {string} place
 * @param {string[]} shared the values of the address that stay from tab to tab
 * @param {([string, string, () => View] | false)[]} offered an id, a title and a view each
 * @returns {View}
 */
export function tabs(page, place, shared, offered) {
  const choices = offered.flatMap(choice => choice ? [choice] : []);
  const [chosen, , create] = choices.find(([id]) => id === page.query.get('tab')) || choices[0];
  const view = create();
  const links = el('nav', { class: 'tabs' });
  function showLinks() {
    const query = Object.fromEntries(shared.map(name => [name, page.query.get(name)]));
    show(links, ...choices.map(([tab, title]) => el('a', {
      href: address(place, { ...query, tab }),
      'aria-current': tab === chosen && 'page',
    }, title)));
  }
  showLinks();
  return {
    root: stack(links, view.root),
    refresh(get) {
      showLinks();
      return view.refresh(get);
    },
  };
}
