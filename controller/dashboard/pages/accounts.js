// A month's traffic, utility and statements.

import { call } from '../core/api.js';
import * as format from '../core/format.js';
import { isTenant, may } from '../core/session.js';
import { card, note, stack } from '../parts/cards.js';
import { chooser, field, filters, offer } from '../parts/controls.js';
import { el, show } from '../parts/dom.js';
import { form } from '../parts/forms.js';
import { Listing } from '../parts/listing.js';
import { numbers } from '../parts/tables.js';
import { trafficColumns, trafficTiles } from '../parts/traffic.js';

const MONTHS_OFFERED = 36;

/** @type {Column<Statement>[]} */
const STATEMENT_COLUMNS = [
  { title: 'Site', cell: row => row.site },
  numbers('Value', row => row.value, format.money),
  numbers('+ Speed benefit', row => row.speed_benefit, format.money),
  numbers('− Outsourcing cost', row => row.outsourcing_cost, format.money),
  numbers('− Price', row => row.price, format.money),
  numbers('= Result', row => row.result, format.money),
  { title: 'Currency', cell: row => row.currency || '–' },
  { title: 'Remarks', cell: row => row.warnings.join('; ') || '–', kind: 'long' },
];

/** @param {Date} now */
function listMonths(now) {
  return Array.from({ length: MONTHS_OFFERED }, (_, back) => {
    const first = new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - back));
    return [first.toISOString().slice(0, 7),
      first.toLocaleDateString('en', { month: 'long', year: 'numeric', timeZone: 'UTC' })];
  });
}

/** @param {string} period */
async function download(period) {
  const file = new Blob([(await call('GET', `/statements.csv?period=${period}`)).text]);
  const link = el('a', { href: URL.createObjectURL(file), download: `statements-${period}.csv` });
  link.click();
  URL.revokeObjectURL(link.href);
  return '';
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function accounts(page) {
  const totals = el('div');
  const month = chooser(page, 'month', []);
  const bySite = new Listing(page, 'Sites', 'site');
  const bySurrogate = new Listing(page, 'Surrogates', 'surrogate');
  const statements = new Listing(page, 'Statements', 'statement');

  /**
   * @param {Get} get
   * @param {Listing} listing
   * @param {string} title
   */
  async function breakDown(get, listing, title) {
    /** @type {Accounts<Named>} */
    const { rows, total } =
      await listing.load(get, '/accounts', { period: month.value, by: title.toLowerCase() });
    listing.show([{ title, cell: row => row.name }, ...trafficColumns()], rows,
      'There was no traffic.');
    return total;
  }

  /** @param {Get} get */
  async function refresh(get) {
    if (!month.value) {
      const { time } = await get('/status');
      offer(month, listMonths(new Date(time)), page.query.get('month') || '');
    }
    const [total, reckoned] = await Promise.all([breakDown(get, bySite, 'Site'),
      statements.load(get, '/statements', { period: month.value }),
      !isTenant() && breakDown(get, bySurrogate, 'Surrogate')]);
    show(totals, trafficTiles(total));
    statements.show(STATEMENT_COLUMNS, reckoned.statements, 'There was no traffic.');
  }

  return {
    root: stack(filters(field('Month, in UTC', month)), totals,
      card('By site', bySite.root),
      !isTenant() && card('By surrogate', bySurrogate.root),
      card('Statements', may('putPricing') && note('At the prices of surrogatectl pricing.'),
        statements.root, form('Download as CSV', () => download(month.value)))),
    refresh,
  };
}
