// The editor's cards: the site's own keys, its pools, its rules and its path rules.

import * as typed from '../core/typed.js';
import { card, note } from '../parts/cards.js';
import { button, field, input, offer } from '../parts/controls.js';
import { el, show } from '../parts/dom.js';
import { FieldError, read } from '../parts/field_errors.js';
import { pointOut } from '../parts/forms.js';
import { RULE_COLUMNS } from '../parts/plans.js';
import { table } from '../parts/tables.js';
import { keyFields } from './fields.js';
import { PATH_RULE, POOL, RULE, SITE } from './keys.js';

const MANY_RULES = 15;

/** The controller keeps origin_networks for a customer's origins. */
const NOT_AMONG_KEYS = ['name', 'preset', 'pools', 'rules', 'paths', 'origin_networks'];

/**
 * @param {Definition} site
 * @param {Editing} editing
 */
function nameField(site, editing) {
  const name = input({ name: 'name', value: site.name || '' });
  name.oninput = () => {
    site.name = name.value.trim();
    editing.changed();
  };
  editing.checks.push(() => read(name, typed.name));
  return field('Name', name, 'For you, in lists and accounts, such as shop');
}

/**
 * @param {Definition} site
 * @param {Preset[]} presets
 * @param {Editing} editing
 */
function presetField(site, presets, editing) {
  const preset = presets.find(({ name }) => name === site.preset);
  const select = offer(el('select', { name: 'preset' }),
    [['', 'None'], ...presets.map(({ name }) => [name, name])], site.preset || '');
  select.onchange = () => {
    if (select.value) site.preset = select.value;
    else delete site.preset;
    editing.changed();
    editing.redraw('preset');
  };
  return el('div', {},
    field('Preset', select, preset ? preset.description : 'Defaults and rules for a kind of site'),
    preset && preset.rules.length > 0 && el('details', {}, el('summary', {}, 'The preset’s rules'),
      table('The preset’s rules', RULE_COLUMNS, preset.rules)));
}

/**
 * A pool or a rule. Its fields are made when it is first opened, as a site may have a thousand.
 * @param {string} title
 * @param {Keys} keys
 * @param {string} path
 * @param {Definition} item
 * @param {Editing} editing
 * @param {Child[]} buttons
 */
function fold(title, keys, path, item, editing, buttons) {
  const body = el('fieldset', { name: path, tabindex: -1, disabled: !editing.isAllowed });
  const gist = Object.keys(item).filter(name => keys[name] && !keys[name].isAlwaysShown)
    .map(name => keys[name].label).join(' · ');
  const details = el('details', { open: editing.opened.has(item) },
    el('summary', {}, el('b', {}, title), ' ', el('small', {}, gist)), body);
  const fill = () => {
    if (details.open) editing.opened.add(item);
    else editing.opened.delete(item);
    if (!details.open || body.firstChild) return;
    body.append(keyFields(keys, path, item, editing, 'setting', ['was']));
  };
  details.ontoggle = () => details.isConnected && fill();
  fill();
  return el('div', { class: 'fold' }, details,
    editing.isAllowed && el('div', { class: 'buttons' }, ...buttons));
}

/**
 * @param {Definition} site
 * @param {string} name of the key that holds a list or an object
 * @param {any} value
 * @param {Editing} editing
 * @param {string} focus
 */
function replace(site, name, value, editing, focus) {
  if (Object.keys(value).length) site[name] = value;
  else delete site[name];
  editing.changed();
  editing.redraw(focus);
}

/**
 * @param {Definition} site
 * @param {Editing} editing
 */
function poolsCard(site, editing) {
  /** @type {Record<string, Definition>} */
  const pools = site.pools || {};
  const name = input({ name: 'pools' });
  const adding = el('div', { class: 'adder' }, field('Name of another pool', name),
    button('Add', 'Add the pool', add));
  name.onkeydown = event => {
    if (event.key !== 'Enter') return;
    event.preventDefault();
    add();
  };

  function add() {
    try {
      const wanted = read(name, typed.name);
      if (Object.keys(pools).includes(wanted)) throw new FieldError(name, 'There is such a pool.');
      const pool = {};
      editing.opened.add(pool);
      replace(site, 'pools', { ...pools, [wanted]: pool }, editing, `pools.${wanted}.origins`);
    } catch (error) {
      pointOut(adding, error);
    }
  }

  return card('Pools', note('Other origins, to which a rule can send some requests.'),
    ...Object.entries(pools).map(([id, pool]) => fold(id, POOL, `pools.${id}`, pool, editing, [
      button('Remove', `Remove the pool ${id}`, () => replace(site, 'pools',
        Object.fromEntries(Object.entries(pools).filter(([other]) => other !== id)),
        editing, 'pools')),
    ])), editing.isAllowed && adding);
}

/**
 * @param {Definition[]} rules
 * @param {HTMLElement[]} folds those that are open stay in view
 * @param {Editing} editing
 */
function ruleSearch(rules, folds, editing) {
  const box = input({ type: 'search', value: editing.ruleSearch });
  function narrow() {
    const wanted = editing.ruleSearch.trim().toLowerCase();
    rules.forEach((rule, index) => {
      folds[index].hidden =
        !editing.opened.has(rule) && !JSON.stringify(rule).toLowerCase().includes(wanted);
    });
  }
  box.oninput = () => {
    editing.ruleSearch = box.value;
    narrow();
  };
  box.onkeydown = event => event.key !== 'Enter';
  narrow();
  return field('Search rules', box);
}

/**
 * @param {Definition} site
 * @param {'rules' | 'paths'} list
 * @param {Editing} editing
 */
function ruleFolds(site, list, editing) {
  /** @type {Definition[]} */
  const rules = site[list] || [];
  const isOrdered = list === 'rules';
  const noun = isOrdered ? 'rule' : 'path rule';

  /**
   * @param {Definition} rule
   * @param {number} index
   */
  function foldOf(rule, index) {
    const title = (isOrdered ? rule.name : rule.prefix) || `${noun} ${index + 1}`;
    const others = rules.filter(other => other !== rule);
    /**
     * @param {string} way
     * @param {number} to
     */
    function mover(way, to) {
      const control = button(way, `Move ${title} ${way.toLowerCase()}`, () => to in rules &&
        replace(site, list, [...others.slice(0, to), rule, ...others.slice(to)], editing,
          `${way} ${to}`));
      control.name = `${way} ${index}`;
      control.setAttribute('aria-disabled', String(!(to in rules)));
      return control;
    }
    return fold(title, isOrdered ? RULE : PATH_RULE, `${list}[${index}]`, rule, editing, [
      isOrdered && mover('Up', index - 1), isOrdered && mover('Down', index + 1),
      button('Remove', `Remove the ${noun} ${title}`,
        () => replace(site, list, others, editing, `Add ${list}`))]);
  }

  const add = button(`Add a ${noun}`, `Add a ${noun}`, () => {
    const rule = isOrdered ? { if: { path: [] } } : {};
    editing.opened.add(rule);
    replace(site, list, [...rules, rule], editing,
      `${list}[${rules.length}].${isOrdered ? 'name' : 'prefix'}`);
  });
  add.name = `Add ${list}`;
  const folds = rules.map(foldOf);
  return [isOrdered && rules.length > MANY_RULES && ruleSearch(rules, folds, editing), ...folds,
    editing.isAllowed && add];
}

/**
 * @param {HTMLElement} root
 * @param {Definition} site
 * @param {boolean} isNew
 * @param {Preset[]} presets
 * @param {Editing} editing
 */
export function drawSections(root, site, isNew, presets, editing) {
  root.replaceChildren();
  show(root,
    card('Site', el('fieldset', { disabled: !editing.isAllowed }, isNew && nameField(site, editing),
      presetField(site, presets, editing),
      keyFields(SITE, '', site, editing, 'setting', NOT_AMONG_KEYS))),
    poolsCard(site, editing),
    card('Rules', note('Each rule that matches applies, in this order, until one answers.'),
      ...ruleFolds(site, 'rules', editing)),
    card('Path rules', note('Settings for the paths under a prefix. They apply before the rules.'),
      ...ruleFolds(site, 'paths', editing)));
}
