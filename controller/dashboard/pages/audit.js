// Who changed what.

import * as format from '../core/format.js';
import { badge, card } from '../parts/cards.js';
import { Listing } from '../parts/listing.js';

/** @param {number | null} status */
function outcomeOf(status) {
  if (status === null) return 'unfinished';
  if (status < 400) return 'done';
  return status < 500 ? 'refused' : 'failed';
}

/** @type {Column<AuditRecord>[]} */
const COLUMNS = [
  { title: 'Time', cell: row => format.moment(row.time), key: row => String(row.id) },
  { title: 'Token', cell: row => row.token || '–' },
  { title: 'Client', cell: row => row.client },
  { title: 'Action', cell: row => row.action },
  { title: 'Target', cell: row => row.target, kind: 'long' },
  { title: 'Outcome', cell: row => badge(outcomeOf(row.outcome)) },
  { title: 'Detail', cell: row => row.detail || '–', kind: 'long' },
];

/**
 * @param {Page} page
 * @returns {View}
 */
export function audit(page) {
  const listing = new Listing(page, 'Records', 'search');
  return {
    root: card('Audit log', listing.root),
    async refresh(get) {
      const { records } = await listing.load(get, '/audit');
      listing.show(COLUMNS, records, 'Nothing has been changed yet.');
    },
  };
}
