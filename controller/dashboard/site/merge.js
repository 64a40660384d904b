// Joins two people's changes to a site. Only where both changed one thing does somebody choose.

/** Lists whose order means nothing, so that what both add to them can be kept. */
const SETS = ['hosts', 'client', 'country', 'basic_auth', 'bypass_cookies', 'query_include',
  'query_exclude', 'follow_redirects', 'path', 'host', 'method'];

/**
 * @typedef {object} Judge
 * @property {(path: string, mine: any, theirs: any) => any} settle gives the value in a conflict
 * @property {string[]} newSecrets the site's keys in which they have replaced a hidden secret
 */

/** @param {any} value */
const isObject = value => typeof value === 'object' && value !== null && !Array.isArray(value);

/** @param {any} value its text does not depend on the order of keys */
const canonical = value => JSON.stringify(value, (_, inner) => isObject(inner)
  ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => a < b ? -1 : 1)) : inner);

/**
 * @param {any} a
 * @param {any} b
 */
export const isSame = (a, b) => canonical(a) === canonical(b);

/**
 * What the controller knows a rule by: its name or its prefix, or else its conditions.
 * @param {Definition} rule
 * @returns {string}
 */
export const labelOf = rule =>
  rule.name || rule.prefix || canonical({ if: rule.if, unless: rule.unless });

/** @param {any} value */
export const hasSecret = value => (JSON.stringify(value) || '').includes('(hidden)');

/** @param {Definition} rule */
const unlabelled = rule => ({ ...rule, name: undefined, prefix: undefined, was: undefined });

/**
 * The rules by the labels that they had in the base, even if they have been renamed.
 * @param {Definition[]} rules those of a draft have that label as "was"
 * @param {Definition[]} base
 * @returns {Map<string, Definition>}
 */
function identify(rules, base) {
  const [known, present] = [base, rules].map(list => new Set(list.map(labelOf)));
  const gone = base.filter(rule => !present.has(labelOf(rule)));
  const found = new Map();
  for (const rule of rules) {
    let id = rule.was || labelOf(rule);
    if (!known.has(id)) {
      const twins = gone.filter(old => isSame(unlabelled(old), unlabelled(rule)));
      if (rule.was && twins.length === 1) id = labelOf(twins[0]);
    }
    while (found.has(id)) id += '′';
    found.set(id, rule);
  }
  return found;
}

/**
 * The order of `leading`. An item that only `other` has comes after the one that it follows there.
 * @param {string[]} leading
 * @param {string[]} other
 */
function interleave(leading, other) {
  const order = [...leading];
  other.forEach((id, index) => {
    if (!order.includes(id)) order.splice(order.indexOf(other[index - 1]) + 1, 0, id);
  });
  return order;
}

/**
 * @param {Definition[][]} lists the base, mine and theirs
 * @param {string} path
 * @param {Judge} judge
 */
function mergeRules(lists, path, judge) {
  const maps = lists.map(list => identify(list, lists[0]));
  const [, mine, theirs] = maps.map(map => [...map.keys()]);
  const shared = maps.map(map => [...map.keys()].filter(id => maps.every(one => one.has(id))));
  const order = mergeValues(shared, `the order of ${path}`, judge);
  const ids = isSame(order, shared[2]) ? interleave(theirs, mine) : interleave(mine, theirs);
  return ids.map(id => mergeValues(maps.map(map => map.get(id)), `${path}[${id}]`, judge))
    .filter(Boolean);
}

/**
 * @param {Definition[]} objects
 * @param {string} path
 * @param {Judge} judge
 */
function mergeObjects(objects, path, judge) {
  const maps = objects.map(object => new Map(Object.entries(object)));
  const names = new Set([...maps[2].keys(), ...maps[1].keys()]);
  return Object.fromEntries([...names].map(name => [name,
    mergeValues(maps.map(map => map.get(name)), path ? `${path}.${name}` : name, judge),
  ]).filter(([, value]) => value !== undefined));
}

/** @param {string[][]} lists */
function mergeSets(lists) {
  const [base, mine, theirs] = lists.map(list => new Set(list));
  return [...new Set([...theirs, ...mine])]
    .filter(item => !base.has(item) || (mine.has(item) && theirs.has(item)));
}

/**
 * @param {any[]} values the base, mine and theirs; undefined where one is absent
 * @param {string} path
 * @param {Judge} judge
 * @returns {any}
 */
function mergeValues(values, path, judge) {
  const [base, mine, theirs] = values;
  if (isSame(base, mine) || isSame(mine, theirs)) return theirs;
  const mayHideChange = judge.newSecrets.includes(path.split(/[.[]/)[0]) && hasSecret(theirs);
  if (isSame(base, theirs) && path && !mayHideChange) return mine;
  if (path === 'rules' || path === 'paths') {
    return mergeRules(values.map(list => list || []), path, judge);
  }
  if (path === 'pools' || (isObject(mine) && isObject(theirs))) {
    return mergeObjects(values.map(value => isObject(value) ? value : {}), path, judge);
  }
  const isSet = SETS.includes(path.replace(/.*\./, ''));
  if (isSet && Array.isArray(mine) && Array.isArray(theirs) && !mayHideChange) {
    const items = mergeSets([base || [], mine, theirs]);
    // Two removals that leave one user each must not add up to no password at all.
    if (items.length) return items;
  }
  return judge.settle(path, mine, theirs);
}

/**
 * @param {Definition} base what both began with
 * @param {Definition} mine
 * @param {Definition} theirs
 * @param {Judge} judge
 * @returns {Definition} which shares nothing with the three
 */
export const merge = (base, mine, theirs, judge) =>
  JSON.parse(JSON.stringify(mergeValues([base, mine, theirs], '', judge)));
