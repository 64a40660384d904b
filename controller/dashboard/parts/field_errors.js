// Puts a message at the field that it is about.

import { Refusal } from '../core/api.js';
import * as format from '../core/format.js';
import { el } from './dom.js';

export class FieldError extends Error {
  /**
   * @param {HTMLElement} control
   * @param {string} message
   */
  constructor(control, message) {
    super(message);
    this.control = control;
  }
}

/**
 * @template Value
 * @param {HTMLInputElement | HTMLTextAreaElement} control
 * @param {(text: string) => Value} parse what it throws is told at the control
 */
export function read(control, parse) {
  try {
    return parse(control.value);
  } catch (error) {
    throw new FieldError(control, format.message(error));
  }
}

/**
 * The innermost control or fieldset that a refusal is of. Their names are as "rules[0].if.path".
 * @param {Element} root
 * @param {Refusal} refusal
 */
function locate(root, { field, reason }) {
  for (let path = field; path; path = path.replace(/[.[]?[^.[]*$/, '')) {
    const control = root.querySelector(`[name="${CSS.escape(path)}"]`);
    if (control instanceof HTMLElement) return new FieldError(control, reason);
  }
  return null;
}

/** @param {Element} root */
export function clearFieldErrors(root) {
  root.querySelectorAll('.field-error').forEach(message => message.remove());
  root.querySelectorAll('[aria-invalid]').forEach(one => one.removeAttribute('aria-invalid'));
}

/**
 * @param {Element} root
 * @param {unknown} error
 * @returns {HTMLElement | null} the control, if the error is of one
 */
export function showFieldError(root, error) {
  const found = error instanceof Refusal ? locate(root, error) : error;
  if (!(found instanceof FieldError)) return null;
  const { control } = found;
  const frame = control.closest('.field, fieldset') || control;
  const heading = frame.querySelector(':scope > label, :scope > legend') || frame;
  clearFieldErrors(root);
  heading.after(el('p', { class: 'field-error', role: 'alert' }, format.message(found)));
  control.setAttribute('aria-invalid', 'true');
  for (let fold = control.closest('details'); fold;) {
    fold.open = true;
    fold = fold.parentElement && fold.parentElement.closest('details');
  }
  return control;
}
