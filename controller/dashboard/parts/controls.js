// Inputs, choices and buttons.

import { el, show } from './dom.js';

const PLAIN = { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' };
const TYPING_PAUSE_MS = 250;

let hints = 0;

/**
 * A control with its label. An example goes in the hint: as a placeholder it looks like a default.
 * @param {string} label
 * @param {HTMLElement} control its name is the field's in the API, by which a refusal finds it
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  const id = `hint-${++hints}`;
  const isCheck = control.getAttribute('type') === 'checkbox';
  control.setAttribute('aria-describedby', id);
  return el('div', { class: isCheck ? 'field check' : 'field' },
    el('label', {}, el('span', {}, label), control), el('small', { id }, hint));
}

/** @param {import('./dom.js').Properties} properties */
export const input = properties => el('input', { ...PLAIN, ...properties });

/** @param {import('./dom.js').Properties} properties */
export const textarea = properties => el('textarea', { ...PLAIN, rows: 2, ...properties });

/**
 * @param {string} text
 * @param {string} label says what it acts on, too
 * @param {() => void} onclick
 */
export const button = (text, label, onclick) =>
  el('button', { type: 'button', class: 'quiet', 'aria-label': label, onclick }, text);

/**
 * @param {HTMLSelectElement} select keeps its choice, if that is still among them
 * @param {string[][]} options a value and a text each
 * @param {string} [chosen]
 */
export function offer(select, options, chosen = select.value) {
  show(select, ...options.map(([value, text]) => el('option', { value, 'data-key': value }, text)));
  if (select.value !== chosen && options.some(([value]) => value === chosen)) select.value = chosen;
  return select;
}

/**
 * A choice that is kept in the page's address.
 * @param {Page} page
 * @param {string} name
 * @param {string[][]} options
 * @param {string} [usual]
 */
export function chooser(page, name, options, usual = '') {
  const select = el('select', { name, onchange: event => page.choose(name, event.target.value) });
  return offer(select, options, page.query.get(name) || usual);
}

/**
 * A text that is kept in the page's address.
 * @param {Page} page
 * @param {string} name
 */
export function searchBox(page, name) {
  const box = input({ type: 'search', name, value: page.query.get(name) || '' });
  let timer = 0;
  box.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => box.isConnected && page.choose(name, box.value.trim()),
      TYPING_PAUSE_MS);
  };
  return box;
}

/** @param {...Child} fields */
export const filters = (...fields) => el('div', { class: 'filters' }, ...fields);
