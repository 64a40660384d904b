// The control for one plain value of a site.

import * as typed from '../core/typed.js';
import { input, offer, textarea } from '../parts/controls.js';
import { el } from '../parts/dom.js';
import { read } from '../parts/field_errors.js';

const MOST_ROWS = 10;
const LISTS = ['words', 'hosts', 'patterns', 'lines'];

/** How a list shows its empty pattern, which an empty line would lose. */
const EMPTY = '""';

/** @param {string} text */
function wholeNumber(text) {
  if (/^\d+$/.test(text.trim())) return Number(text);
  throw new Error('Give a whole number');
}

/** @param {string} text */
function json(text) {
  try {
    return JSON.parse(text);
  } catch (_) {
    throw new Error('This is not valid JSON');
  }
}

/** @param {string} text */
function onePrefix(text) {
  if (typed.patterns(text).length < 2) return text.trim();
  throw new Error('A path rule has one prefix. For several, add a rule with a path for each');
}

/** @type {Record<string, (text: string) => any>} */
const PARSERS = {
  text: text => text.trim(),
  choice: text => text,
  prose: text => text,
  time: typed.time,
  number: wholeNumber,
  status: text => text.trim() ? wholeNumber(text) : false,
  words: typed.words,
  hosts: typed.hosts,
  patterns: typed.patterns,
  prefix: onePrefix,
  lines: text => typed.lines(text).map(line => line === EMPTY ? '' : line),
  json,
};

/**
 * The value of a key that has just been added.
 * @param {Key} key
 */
export function blank({ kind, choices = [] }) {
  if (kind === 'switch') return true;
  if (kind === 'status') return 403;
  if (kind === 'object' || kind === 'map') return {};
  return LISTS.includes(kind) ? [] : choices[0] || '';
}

/**
 * @param {KeyKind} kind
 * @param {any} value
 */
function textOf(kind, value) {
  if (kind === 'json') return JSON.stringify(value);
  if (Array.isArray(value)) return value.map(item => item || EMPTY).join('\n');
  return value === undefined || value === false ? '' : String(value);
}

/**
 * @param {Key} key
 * @param {string} name the value's path
 * @param {any} value
 * @param {(value: any) => void} set gets undefined if a key that is always shown is left empty
 * @param {Editing} editing
 */
export function valueControl(key, name, value, set, editing) {
  const { kind, choices = [], isAlwaysShown, isNeeded } = key;
  if (kind === 'switch') {
    const box = input({ name, type: 'checkbox', checked: value === true });
    box.onchange = () => set(box.checked || (isAlwaysShown ? undefined : false));
    return box;
  }
  if (kind === 'choice') {
    const select = el('select', { name, onchange: event => set(event.target.value) });
    return offer(select, [...new Set([...choices, value])].map(one => [one, one]), value);
  }
  const isTall = [...LISTS, 'prose', 'json'].includes(kind);
  const control = isTall ? textarea({ name }) : input({ name });
  /** @param {string} text */
  function parse(text) {
    if (isNeeded && !text.trim()) throw new Error('Fill this in, or remove it');
    return isAlwaysShown && !text.trim() ? undefined : PARSERS[kind](text);
  }
  const fit = () => isTall &&
    control.setAttribute('rows', String(Math.min(control.value.split('\n').length, MOST_ROWS)));
  control.value = textOf(kind, value);
  control.oninput = () => {
    fit();
    try {
      set(parse(control.value));
    } catch (_) {
      set(control.value); // The draft keeps it as typed, and the check refuses it.
    }
  };
  fit();
  editing.checks.push(() => control.isConnected && read(control, parse));
  return control;
}
