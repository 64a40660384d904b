// The objects of a site that stay on the surrogates, whatever the demand.

import { ifPresent, searchOf, send, siteRoute } from '../core/api.js';
import * as format from '../core/format.js';
import { isTenant, may } from '../core/session.js';
import * as typed from '../core/typed.js';
import { badge, card, note, stack, warnings } from '../parts/cards.js';
import { field, input, textarea } from '../parts/controls.js';
import { actionButton, agrees } from '../parts/dialogs.js';
import { el } from '../parts/dom.js';
import { read } from '../parts/field_errors.js';
import { form } from '../parts/forms.js';
import { Listing } from '../parts/listing.js';
import { actions, numbers } from '../parts/tables.js';

/** @param {string} text */
function pathsAlone(text) {
  const paths = typed.paths(text);
  const url = paths.find(path => path[0] !== '/');
  if (url) throw new Error(`Give only the path of ${url}. A pin is for all hosts of the site`);
  return paths.map(typed.escapedPath);
}

/** @param {Pin} pin */
function stateOf({ held, pending, failures }) {
  if (failures.length) return held.length ? 'partly failed' : 'failed';
  return pending.length || !held.length ? 'pending' : 'done';
}

/** @type {Column<Pin>[]} */
const COLUMNS = [
  { title: 'Path', cell: row => row.path, kind: 'long' },
  { title: 'State', cell: row => badge(stateOf(row)) },
  numbers('Size', row => row.size, format.size),
  { title: 'Pinned on', cell: row => format.some(row.surrogates || ['all']), kind: 'long' },
  numbers('Held by', row => row.held.length, format.count),
  {
    title: 'Failures',
    cell: row => format.some(row.failures.map(one => `${one.surrogate}: ${one.reason}`)) || '–',
    kind: 'long',
  },
];

/**
 * @param {string} site
 * @param {string} path
 */
async function unpin(site, path) {
  if (!await agrees(`Unpin ${path}?`, 'Unpin', 'It may then be evicted like any other.')) return '';
  await send('DELETE', siteRoute(site, `/pins?${searchOf({ path })}`));
  return `${path} is no longer pinned.`;
}

/**
 * @param {Page} page
 * @param {string} site
 * @returns {View}
 */
export function pins(page, site) {
  const listing = new Listing(page, 'Pins', 'search');
  const paths = textarea({ name: 'objects', required: true, rows: 1 });
  const surrogates = input({ name: 'surrogates' });

  async function pin() {
    const names = typed.words(surrogates.value);
    const receipt = await send('POST', siteRoute(site, '/pins'), {
      objects: read(paths, pathsAlone).map(path => ({ path })),
      surrogates: names.length ? names : undefined,
    });
    paths.value = '';
    page.refresh();
    return [el('p', { class: 'result' }, `${site} has pinned ${
      format.several(receipt.pinned_objects, 'object')} (${format.size(receipt.pinned_bytes)}).`),
    ...warnings(receipt.warnings)];
  }

  /** @param {Get} get */
  async function refresh(get) {
    const reply = await ifPresent(listing.load(get, siteRoute(site, '/pins'),
      { search: typed.escapedPath(listing.search()) }));
    listing.show([...COLUMNS, may('deletePin') &&
      actions(({ path }) => [actionButton(page, 'Unpin', path, () => unpin(site, path))]),
    ], reply ? reply.pins : [], reply ? 'Nothing is pinned.' : `There is no site named ${site}.`);
  }

  return {
    root: stack(may('addPins') && card('Pin', note('A pinned object is pushed, and never evicted.'),
      form('Pin', pin, field('Paths', paths),
        !isTenant() && field('Surrogates', surrogates, 'Leave it empty for all'))),
    card('Pins', listing.root)),
    refresh,
  };
}
