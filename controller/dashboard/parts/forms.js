// Forms, and where their results are told.

import { getter } from '../core/api.js';
import * as format from '../core/format.js';
import { el, show } from './dom.js';
import { clearFieldErrors, showFieldError } from './field_errors.js';

/**
 * @param {Element} root holds the fields
 * @param {unknown} error
 * @returns {string} what is left to tell, if it stands at no field
 */
export function pointOut(root, error) {
  const control = showFieldError(root, error);
  if (!control) return format.message(error);
  control.focus({ preventScroll: true });
  control.scrollIntoView({ block: control instanceof HTMLFieldSetElement ? 'start' : 'center' });
  return '';
}

/**
 * @param {string} verb
 * @param {Child[]} fields
 * @param {(root: HTMLFormElement, outcome: HTMLElement) => void} submit
 */
function frame(verb, fields, submit) {
  const outcome = el('div', { class: 'outcome', role: 'status' });
  const root = el('form', {}, ...fields,
    el('div', { class: 'submit' }, el('button', { type: 'submit' }, verb)), outcome);
  root.onsubmit = event => {
    event.preventDefault();
    submit(root, outcome);
  };
  return root;
}

/**
 * @param {HTMLFormElement} root
 * @param {HTMLElement} outcome
 * @param {() => Promise<Child | Child[]>} action
 * @param {AbortSignal} [signal] says that the result is no longer wanted
 */
async function run(root, outcome, action, signal) {
  clearFieldErrors(root);
  show(outcome, el('p', { class: 'note' }, 'Working…'));
  const [result, error] = await action().then(told => [told], thrown => [null, thrown]);
  if (signal && signal.aborted) return;
  const told = error ? pointOut(root, error) : result;
  outcome.replaceChildren();
  show(outcome, ...typeof told === 'string'
    ? [told && el('p', { class: error ? 'failed' : 'result' }, told)] : [told].flat());
  if (outcome.firstElementChild) outcome.firstElementChild.scrollIntoView({ block: 'nearest' });
}

/**
 * A form that changes something. It runs once at a time.
 * @param {string} verb
 * @param {() => Promise<Child | Child[]>} action gives what to tell
 * @param {...Child} fields
 */
export function form(verb, action, ...fields) {
  let isBusy = false;
  return frame(verb, fields, async (root, outcome) => {
    if (isBusy) return;
    isBusy = true;
    await run(root, outcome, action);
    isBusy = false;
  });
}

/**
 * A form that only asks. A new question ends the one before, whose answer is never shown.
 * @param {string} verb
 * @param {(get: Get) => Promise<Child | Child[]>} answer
 * @param {...Child} fields
 */
export function question(verb, answer, ...fields) {
  let asking = new AbortController();
  return frame(verb, fields, (root, outcome) => {
    asking.abort();
    asking = new AbortController();
    const { signal } = asking;
    run(root, outcome, () => answer(getter(signal)), signal);
  });
}
