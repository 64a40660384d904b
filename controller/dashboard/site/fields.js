// The fields for the keys of one object of a site. They change that object as one types.

import { button, field, input } from '../parts/controls.js';
import { el } from '../parts/dom.js';
import { FieldError } from '../parts/field_errors.js';
import { blank, valueControl } from './values.js';

/**
 * @param {string} path
 * @param {string} name
 */
const below = (path, name) => path ? `${path}.${name}` : name;

/**
 * @param {Key} key
 * @param {string} name
 * @param {...Child} children
 */
const group = ({ label, hint }, name, ...children) => el('fieldset', { name, tabindex: -1 },
  el('legend', {}, label), hint && el('small', {}, hint), ...children);

/**
 * Names of the user's own, each with a value.
 * @param {Key} key
 * @param {string} path
 * @param {Definition} value
 * @param {(value: any) => void} set
 * @param {Editing} editing
 */
function mapFields(key, path, value, set, editing) {
  const of = /** @type {Key} */ (key.of);
  /** @type {[string, any][]} */
  const entries = [];
  const rows = el('div');
  const store = () => set(Object.fromEntries(entries.filter(([name]) => name)));

  /** @param {[string, any]} entry */
  function addRow(entry) {
    const name = input({ value: entry[0] });
    const control = valueControl(of, below(path, entry[0]), entry[1], given => {
      entry[1] = given;
      store();
    }, editing);
    const row = el('div', { class: 'fields' }, field(key.names || '', name),
      field(of.label, control, of.hint));
    name.oninput = () => {
      entry[0] = name.value.trim();
      control.name = below(path, entry[0]);
      store();
    };
    editing.checks.push(() => {
      const isTwice = entries.some(other => other !== entry && other[0] === entry[0]);
      if (entry[0] ? isTwice : entry[1].length) {
        throw new FieldError(name, entry[0] ? 'This is here twice.' : 'Fill this in.');
      }
    });
    if (editing.isAllowed) {
      row.append(button('Remove', `Remove this row of ${key.label}`, () => {
        entry.splice(0, 2, '', '');
        row.remove();
        store();
      }));
    }
    entries.push(entry);
    rows.append(row);
    return name;
  }

  Object.entries(value).forEach(addRow);
  if (!entries.length) addRow(['', blank(of)]);
  return group(key, path, rows, editing.isAllowed &&
    button('Add a row', `Add a row to ${key.label}`, () => addRow(['', blank(of)]).focus()));
}

/**
 * An object with known members. In a rule, false cancels the one that would be inherited.
 * @param {Key} key
 * @param {string} path
 * @param {Definition | string | false} value
 * @param {(value: any) => void} set
 * @param {Editing} editing
 */
function objectFields(key, path, value, set, editing) {
  const { members = {}, shorthand = '', noun } = key;
  const off = input({ type: 'checkbox', checked: value === false });
  off.onchange = () => {
    set(off.checked ? false : {});
    editing.redraw(path);
  };
  const object = typeof value === 'string' ? { [shorthand]: value } : value;
  return group(key, path,
    object && keyFields(members, path, object, { ...editing, changed: () => set(object) }, noun),
    !noun && (value === false || /^(rules|paths)\[/.test(path)) &&
      field('Turn it off here', off, 'In place of what the site or an earlier rule sets'));
}

/**
 * @param {Keys} keys those that are not set yet
 * @param {string} noun
 * @param {(name: string) => void} add
 */
function adder(keys, noun, add) {
  const select = el('select', {}, el('option', { value: '' }, 'Choose…'));
  /** @type {Map<string | undefined, HTMLElement>} */
  const groups = new Map([[undefined, select]]);
  for (const [name, { label, group: title }] of Object.entries(keys)) {
    const parent = groups.get(title) || select.appendChild(el('optgroup', { label: title || '' }));
    groups.set(title, parent);
    parent.append(el('option', { value: name }, label));
  }
  // The arrow keys change a closed menu at each press, so a choice alone must add nothing.
  return el('div', { class: 'adder' }, field(`Another ${noun}`, select),
    button('Add', `Add the ${noun}`, () => select.value ? add(select.value) : select.focus()));
}

/**
 * The keys that the object has, and a menu of the others.
 * @param {Keys} keys
 * @param {string} path
 * @param {Definition} object
 * @param {Editing} editing
 * @param {string} [noun]
 * @param {string[]} [elsewhere] keys that other parts of the editor show
 * @returns {HTMLElement}
 */
export function keyFields(keys, path, object, editing, noun = 'setting', elsewhere = []) {
  /**
   * @param {string} name
   * @param {any} value
   */
  function set(name, value) {
    if (value === undefined) delete object[name];
    else object[name] = value;
    editing.changed();
  }

  /** @param {string} name */
  function row(name) {
    const key = keys[name] || { kind: 'json', label: name, hint: 'As JSON' };
    /** @type {[Key, string, any, (value: any) => void, Editing]} */
    const what = [key, below(path, name), object[name], value => set(name, value), editing];
    const compound = { map: mapFields, object: objectFields }[/** @type {string} */ (key.kind)];
    const remove = editing.isAllowed && !key.isAlwaysShown &&
      button(compound ? `Remove “${key.label}”` : 'Remove', `Remove ${key.label}`, () => {
        set(name, undefined);
        editing.redraw(path);
      });
    if (!compound) {
      return el('div', { class: 'setting' },
        field(key.label, valueControl(...what), key.hint), remove);
    }
    const fields = compound(...what);
    if (remove) fields.append(el('p', { class: 'buttons' }, remove));
    return el('div', { class: 'setting' }, fields);
  }

  const shown = new Set([...Object.keys(keys).filter(name => keys[name].isAlwaysShown),
    ...Object.keys(keys).filter(name => name in object), ...Object.keys(object)]);
  const unset = Object.entries(keys).filter(([name]) => !shown.has(name));
  return el('div', {}, ...[...shown].filter(name => !elsewhere.includes(name)).map(row),
    editing.isAllowed && unset.length > 0 && adder(Object.fromEntries(unset), noun, name => {
      set(name, blank(keys[name]));
      editing.redraw(below(path, name));
    }));
}
