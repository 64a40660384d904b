// Has surrogates fetch URLs before clients ask, and shows how far that has got.

import { get, send } from '../core/api.js';
import * as format from '../core/format.js';
import { isTenant, may } from '../core/session.js';
import * as typed from '../core/typed.js';
import { badge, bar, card, note, stack, warnings } from '../parts/cards.js';
import { field, input, textarea } from '../parts/controls.js';
import { actionButton, agrees, inform } from '../parts/dialogs.js';
import { FieldError, read } from '../parts/field_errors.js';
import { form } from '../parts/forms.js';
import { Listing } from '../parts/listing.js';
import { SitePicker } from '../parts/site_picker.js';
import { actions, numbers, table } from '../parts/tables.js';

/**
 * @param {Prefetch} prefetch
 * @param {'fetched' | 'failed' | 'pending'} what
 */
const total = ({ surrogates }, what) => surrogates.reduce((sum, row) => sum + row[what], 0);

/** @param {Prefetch} row */
function stateOf(row) {
  if (row.state !== 'complete' || total(row, 'failed') + row.skipped === 0) return row.state;
  return total(row, 'fetched') ? 'partly failed' : 'failed';
}

/** @param {Prefetch} row */
function progress(row) {
  const [fetched, failed] = [total(row, 'fetched'), total(row, 'failed')];
  const all = fetched + failed + total(row, 'pending');
  return bar(`${fetched} of ${all} fetched`, all, [['static', fetched], ['error', failed]]);
}

/** @type {Column<Prefetch>[]} */
const COLUMNS = [
  { title: 'Prefetch', cell: row => String(row.id) },
  { title: 'State', cell: row => badge(stateOf(row)) },
  { title: 'Created', cell: row => format.moment(row.created) },
  { title: 'Site', cell: row => row.site },
  numbers('Objects', row => row.objects, format.count),
  numbers('Size', row => row.bytes, format.size),
  { title: 'Progress', cell: progress },
  numbers('Failures', row => total(row, 'failed') + row.skipped, format.count),
];

/** @type {Column<PrefetchFailure>[]} */
const FAILURE_COLUMNS = [
  { title: 'Path', cell: row => row.path, kind: 'long' },
  { title: 'Surrogate', cell: row => row.surrogate || 'all' },
  { title: 'Why', cell: row => row.reason, kind: 'long' },
];

/**
 * @param {Page} page
 * @param {number} id
 */
async function inspect(page, id) {
  /** @type {Prefetch} */
  const prefetch = await get(`/prefetches/${id}`);
  if (!page.isShown()) return '';
  await inform(`Prefetch ${id} of ${prefetch.site}`,
    prefetch.error && note(format.sentence(prefetch.error)), ...warnings(prefetch.warnings),
    table('Failures', FAILURE_COLUMNS, prefetch.failures || [], 'No URL has failed.'));
  return '';
}

/** @param {Prefetch} prefetch */
async function cancel({ id, site }) {
  if (!await agrees(`Stop prefetch ${id} of ${site}?`, 'Stop',
    'What has been fetched stays cached.')) return '';
  await send('DELETE', `/prefetches/${id}`);
  return `Prefetch ${id} is cancelled.`;
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function prefetches(page) {
  const listing = new Listing(page, 'Prefetches', 'search');
  const picker = new SitePicker(page, { isRequired: true });
  const paths = textarea({ name: 'paths', rows: 1 });
  const sitemaps = input({ name: 'sitemaps' });
  const surrogates = input({ name: 'surrogates' });

  async function submit() {
    const site = picker.chosen();
    const lists = Object.entries({
      paths: read(paths, typed.paths),
      sitemaps: read(sitemaps, typed.paths),
      surrogates: typed.words(surrogates.value),
    }).filter(([, items]) => items.length);
    if (!paths.value.trim() && !sitemaps.value.trim()) {
      throw new FieldError(paths, 'Give some paths, or a sitemap.');
    }
    const { id } = await send('POST', '/prefetches', { site, ...Object.fromEntries(lists) });
    page.refresh();
    return `Prefetch ${id} of ${site} has begun.`;
  }

  /** @param {Get} get */
  async function refresh(get) {
    const [reply] = await Promise.all([listing.load(get, '/prefetches'), picker.load(get)]);
    listing.show([...COLUMNS, actions(row => [
      actionButton(page, 'Show', `prefetch ${row.id}`, () => inspect(page, row.id)),
      may('cancelPrefetch') && ['preparing', 'pushing'].includes(row.state) &&
        actionButton(page, 'Stop', `prefetch ${row.id}`, () => cancel(row)),
    ])], reply.prefetches, 'There has been none.');
  }

  return {
    root: stack(may('createPrefetch') && card('Prefetch',
      note('Fills the caches before clients ask. To keep an object there, pin it in its site.'),
      form('Prefetch', submit, picker.root, field('Paths or URLs', paths),
        field('Sitemaps', sitemaps, 'Such as /sitemap.xml'),
        !isTenant() && field('Surrogates', surrogates, 'Leave it empty for all'))),
    card('Recent prefetches', listing.root)),
    refresh,
  };
}
