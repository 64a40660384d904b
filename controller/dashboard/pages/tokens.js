// Makes, lists and revokes tokens.

import { send } from '../core/api.js';
import * as format from '../core/format.js';
import { whoami } from '../core/session.js';
import * as typed from '../core/typed.js';
import { card, note, stack } from '../parts/cards.js';
import { field, input, offer } from '../parts/controls.js';
import { actionButton, agrees, copyable } from '../parts/dialogs.js';
import { el } from '../parts/dom.js';
import { read } from '../parts/field_errors.js';
import { form } from '../parts/forms.js';
import { Listing } from '../parts/listing.js';
import { actions } from '../parts/tables.js';

const ROLES = [
  ['read', 'Read: sees, and changes nothing'],
  ['edit', 'Edit: runs some sites'],
  ['purge', 'Purge: purges one site'],
  ['join', 'Join: adds a surrogate'],
  ['admin', 'Admin: does everything'],
];

/**
 * @type {{name: string, label: string, hint: string, roles: string[],
 *         parse: (text: string) => string | string[]}[]}
 */
const LIMITS = [
  { name: 'sites', label: 'Sites', roles: ['read', 'edit'], parse: typed.words,
    hint: 'Their names. A read token without any sees the whole fleet' },
  { name: 'allow_hosts', label: 'Hosts that it may add', roles: ['edit'], parse: typed.hosts,
    hint: 'Such as *.customer.example' },
  { name: 'allow_origins', label: 'Origins that it may add', roles: ['edit'], parse: typed.words,
    hint: 'Networks or names, or the word public' },
  { name: 'site', label: 'Site', roles: ['purge'], parse: typed.name, hint: 'Its name' },
  { name: 'surrogate', label: 'Surrogate', roles: ['join'], parse: typed.name,
    hint: 'Leave it empty for any name' },
];

/** @param {Token} token */
function describeReach({ role, site, sites, surrogate }) {
  if (sites) return format.some(sites, 5) || 'no site';
  return site || surrogate || (role === 'join' ? 'any surrogate' : 'everything');
}

/** @type {Column<Token>[]} */
const COLUMNS = [
  { title: 'Token', cell: row => row.name },
  { title: 'Role', cell: row => row.role },
  { title: 'For', cell: describeReach, kind: 'long' },
  {
    title: 'May add',
    cell: row => [row.allow_hosts || [], row.allow_origins || []].flat().join(', ') || '–',
    kind: 'long',
  },
  { title: 'Created', cell: row => format.moment(row.created) },
];

/** @param {string} name */
async function revoke(name) {
  const identity = whoami();
  if (!await agrees(`Revoke ${name}?`, 'Revoke', 'Whoever uses it is refused from now on.',
    identity && identity.name === name && 'You are signed in with it, and will be signed out.')) {
    return '';
  }
  await send('DELETE', `/tokens/${encodeURIComponent(name)}`);
  return `${name} is revoked.`;
}

/** @param {Page} page */
function creation(page) {
  const name = input({ name: 'name', required: true });
  const role = offer(el('select', { name: 'role', onchange: () => showLimits() }), ROLES);
  const limits = LIMITS.map(limit => {
    const control = input({ name: limit.name });
    return { ...limit, control, root: field(limit.label, control, limit.hint) };
  });
  const showLimits = () => limits.forEach(({ root, roles }) => {
    root.hidden = !roles.includes(role.value);
  });
  showLimits();

  async function create() {
    const wanted = read(name, typed.name);
    const given = limits.filter(({ root, control }) => !root.hidden && control.value.trim())
      .map(limit => [limit.name, read(limit.control, limit.parse)]);
    const { token } = await send('POST', '/tokens',
      { name: wanted, role: role.value, ...Object.fromEntries(given) });
    name.value = '';
    page.refresh();
    return [el('p', { class: 'result' }, `This is the token ${wanted}. It is shown only now.`),
      copyable('the token', token)];
  }

  return form('Create the token', create, field('Name', name), field('Role', role),
    ...limits.map(limit => limit.root));
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function tokens(page) {
  const listing = new Listing(page, 'Tokens', 'search');
  return {
    root: stack(card('Create a token',
      note('To give customers this dashboard, create a read or an edit token for their sites.'),
      creation(page)), card('Tokens', listing.root)),
    async refresh(get) {
      listing.show([...COLUMNS,
        actions(({ name }) => [actionButton(page, 'Revoke', name, () => revoke(name))]),
      ], (await listing.load(get, '/tokens')).tokens, 'There is none.');
    },
  };
}
