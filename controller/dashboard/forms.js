// Controls, and what happens when they are used.

import { messageOf } from './api.js';
import { el, show } from './dom.js';

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export const field = (label, control) => el('label', {}, el('span', {}, label), control);

/** @param {import('./dom.js').Properties} properties */
export const input = properties =>
  el('input', { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...properties });

/** @param {string} text */
export const words = text => text.split(/[\s,]+/).filter(Boolean);

/**
 * @param {HTMLSelectElement} select keeps its choice, if that is still among them
 * @param {string[][]} options a value and a text each
 * @param {string} [chosen]
 */
export function offer(select, options, chosen = select.value) {
  show(select, ...options.map(([value, text]) => el('option', { value }, text)));
  if (select.value !== chosen && options.some(([value]) => value === chosen)) select.value = chosen;
}

/**
 * A choice that is kept in the page's address.
 * @param {Page} page
 * @param {string} name
 */
export function chooser(page, name) {
  const select = el('select', { name });
  select.onchange = () => page.choose(name, select.value);
  return select;
}

/** Where the result of an action is told, also to a screen reader. */
export class Outcome {
  constructor() {
    this.root = el('p', { class: 'outcome', role: 'status' });
    this.isBusy = false;
  }

  /** @param {() => Promise<string>} action gives what to tell */
  async run(action) {
    if (this.isBusy) return;
    this.isBusy = true;
    this.root.className = 'outcome';
    this.root.textContent = 'Working…';
    try {
      this.root.textContent = await action();
    } catch (error) {
      this.root.className = 'outcome failed';
      this.root.textContent = messageOf(error);
    }
    this.isBusy = false;
  }
}

/**
 * @param {string} verb
 * @param {() => Promise<string>} action
 * @param {...Child} fields
 */
export function form(verb, action, ...fields) {
  const outcome = new Outcome();
  const root = el('form', {}, ...fields, el('button', { type: 'submit' }, verb), outcome.root);
  root.onsubmit = event => {
    event.preventDefault();
    outcome.run(action);
  };
  return root;
}

/**
 * @param {string} text
 * @param {string} label says what it acts on, too
 * @param {() => void} onclick
 */
export const rowButton = (text, label, onclick) =>
  el('button', { type: 'button', class: 'quiet', 'aria-label': label, onclick }, text);

/**
 * @param {string} question
 * @param {string} consequence
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function agrees(question, consequence, verb) {
  const dialog = el('dialog', { 'aria-label': question });
  dialog.append(el('h2', {}, question), el('p', {}, consequence), el('div', { class: 'choices' },
    el('button', { type: 'button', class: 'quiet', onclick: () => dialog.close() }, 'Cancel'),
    el('button', { type: 'button', onclick: () => dialog.close('yes') }, verb)));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener('close', () => {
    dialog.remove();
    resolve(dialog.returnValue === 'yes');
  }));
}
