// Dialogs, and the notice that tells the result of a button. Both are in view wherever one is.

import * as format from '../core/format.js';
import { button } from './controls.js';
import { el, show } from './dom.js';

const NOTICE_MS = 8000;

let noticeTimer = 0;

/** @type {Set<string>} the buttons whose actions are under way */
const running = new Set();

/**
 * @param {string} text an empty one takes the notice away
 * @param {boolean} [isFailure] then it stays until it is dismissed
 */
export function notify(text, isFailure = false) {
  const notice = /** @type {HTMLElement} */ (document.getElementById('notice'));
  clearTimeout(noticeTimer);
  show(notice, text && el('p', { class: isFailure ? 'bad' : '' }, el('span', {}, text),
    isFailure && button('Dismiss', 'Dismiss', () => notify(''))));
  if (text && !isFailure) noticeTimer = setTimeout(() => notify(''), NOTICE_MS);
}

/**
 * A button that acts on one thing.
 * @param {Page} page is refreshed afterwards
 * @param {string} verb
 * @param {string} thing
 * @param {() => Promise<string>} action gives what to tell
 */
export const actionButton = (page, verb, thing, action) =>
  button(verb, `${verb} ${thing}`, async () => {
    const id = `${location.hash} ${verb} ${thing}`;
    if (running.has(id)) return;
    running.add(id);
    notify('');
    try {
      notify(await action());
    } catch (error) {
      notify(`${verb} ${thing}: ${format.message(error)}`, true);
    }
    running.delete(id);
    page.refresh();
  });

/**
 * @param {string} title
 * @param {Child[]} content
 * @param {string} leave the text of the button that only closes it
 * @param {string} [verb]
 * @returns {Promise<boolean>} whether the verb was chosen
 */
function open(title, content, leave, verb) {
  const dialog = el('dialog', { 'aria-label': title });
  dialog.append(el('h2', {}, title), el('section', {}, ...content), el('div', { class: 'choices' },
    el('button', { type: 'button', class: 'quiet', autofocus: true, onclick: () => dialog.close() },
      leave),
    verb && el('button', { type: 'button', onclick: () => dialog.close('yes') }, verb)));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener('close', () => {
    dialog.remove();
    resolve(dialog.returnValue === 'yes');
  }));
}

/**
 * Read all that the action needs before this: the page goes on changing behind the dialog.
 * @param {string} question
 * @param {string} verb
 * @param {...Child} consequences
 */
export const agrees = (question, verb, ...consequences) => open(question,
  consequences.map(one => one && typeof one === 'string' ? el('p', {}, one) : one), 'Cancel', verb);

/**
 * @param {string} title
 * @param {...Child} content
 */
export const inform = (title, ...content) => open(title, content, 'Close');

/**
 * Text that has to get elsewhere exactly, such as a token or a command.
 * @param {string} what
 * @param {string} text
 */
export function copyable(what, text) {
  const block = el('pre', {}, text);
  const copy = button('Copy', `Copy ${what}`, async () => {
    /** @type {Selection} */ (getSelection()).selectAllChildren(block);
    try {
      await navigator.clipboard.writeText(text);
      copy.textContent = 'Copied';
    } catch (_) {
      copy.textContent = 'Selected: now copy it';
    }
  });
  return el('div', { class: 'copyable' }, block, copy);
}
