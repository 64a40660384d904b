// A site's earlier versions: compares two, and rolls back to one.

import {
  get, ifPresent, isRefusal, readSite, send, siteRoute, unchangedSince,
} from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import { card, note, stack } from '../parts/cards.js';
import { button, chooser, field, filters, offer } from '../parts/controls.js';
import { actionButton, agrees } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { Listing } from '../parts/listing.js';
import { actions } from '../parts/tables.js';
import { describeChanges } from './changes.js';

/**
 * @param {Page} page
 * @param {string} site
 * @param {number} version
 */
async function rollBack(page, site, version) {
  const stored = await readSite(site);
  const consequences = stored ? describeChanges(
    (await get(siteRoute(site, '/diff'), { from: stored.version, to: version })).changes)
    : ['That adds the site again.'];
  if (!page.isShown() || !await agrees(`Roll ${site} back to version ${version}?`, 'Roll back',
    ...consequences)) return '';
  try {
    await send('POST', siteRoute(site, '/rollback'), { version }, unchangedSince(stored));
  } catch (error) {
    throw isRefusal(error, 412)
      ? new Error('Somebody has changed the site meanwhile, so nothing was rolled back') : error;
  }
  return `${site} is as it was in version ${version}.`;
}

/**
 * @param {Page} page
 * @param {string} site
 * @returns {View}
 */
export function versions(page, site) {
  const listing = new Listing(page, 'Versions', null);
  const [from, to] = [chooser(page, 'from', []), chooser(page, 'to', [])];
  const changes = el('div');
  const comparison = card('Compare', filters(field('From version', from), field('To version', to)),
    changes);
  comparison.hidden = true;

  /** @param {number} version */
  function compare(version) {
    page.choose('to', '');
    page.choose('from', String(version));
    from.focus();
  }

  /** @param {Get} get */
  async function refresh(get) {
    /** @type {[{versions: Version[]} | null, Site | null]} */
    const [history, present] = await Promise.all(
      [ifPresent(get(siteRoute(site, '/versions'))), ifPresent(get(siteRoute(site)))]);
    const rows = (history ? history.versions : []).map(row => ({ ...row, name: `${row.version}` }));
    const current = present && rows[0];
    listing.show([
      { title: 'Version', cell: row => row.name },
      { title: 'Saved', cell: row => format.moment(row.created) },
      { title: 'By', cell: row => row.token || '–' },
      actions(row => row === current ? [note('In use')] : [
        button('Compare', `Compare version ${row.name}`, () => compare(row.version)),
        may('rollBackSite') && actionButton(page, 'Roll back', `to version ${row.name}`,
          () => rollBack(page, site, row.version)),
      ]),
    ], listing.cut(rows), `There has been no site named ${site}.`);
    comparison.hidden = rows.length < 2;
    if (comparison.hidden) return;
    const options = rows.map(({ name }) => [name, name]);
    offer(from, options, page.query.get('from') || rows[1].name);
    offer(to, options, page.query.get('to') || rows[0].name);
    show(changes, ...describeChanges(
      (await get(siteRoute(site, '/diff'), { from: from.value, to: to.value })).changes));
  }

  return { root: stack(comparison, card('Versions', listing.root)), refresh };
}
