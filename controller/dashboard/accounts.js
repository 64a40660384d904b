// A month's traffic, utility and statements.

import { get, send } from './api.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { chooser, field, form, offer } from './forms.js';
import { TRAFFIC_COLUMNS, card, note, numbers, table, trafficTiles } from './parts.js';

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

/**
 * @param {string} title
 * @param {Accounts<Named>} accounts
 */
const breakdown = (title, { rows }) => table(`By ${title.toLowerCase()}`,
  [{ title, cell: row => row.name }, ...TRAFFIC_COLUMNS], rows, 'There was no traffic.');

/**
 * @param {Page} page
 * @returns {View}
 */
export function accounts(page) {
  const [totals, bySite, bySurrogate, statements] = [el('div'), el('div'), el('div'), el('div')];
  const month = chooser(page, 'month');

  async function download() {
    const file = await (await send('GET', `/statements.csv?period=${month.value}`)).blob();
    const link =
      el('a', { href: URL.createObjectURL(file), download: `statements-${month.value}.csv` });
    link.click();
    URL.revokeObjectURL(link.href);
    return '';
  }

  async function refresh() {
    if (!month.value) {
      const { time } = await get('/status');
      offer(month, listMonths(new Date(time)), page.query.get('month') || '');
    }
    const period = month.value;
    /** @type {[Accounts<Named>, Accounts<Named>, {statements: Statement[]}]} */
    const [sites, surrogates, reckoned] = await Promise.all([
      get('/accounts', { period, by: 'site' }), get('/accounts', { period }),
      get('/statements', { period })]);
    show(totals, trafficTiles(sites.total));
    show(bySite, breakdown('Site', sites));
    show(bySurrogate, breakdown('Surrogate', surrogates));
    show(statements,
      table('Statements', STATEMENT_COLUMNS, reckoned.statements, 'There was no traffic.'));
  }

  return {
    root: el('div', { class: 'stack' },
      el('div', { class: 'filters' }, field('Month, in UTC', month)), totals,
      card('By site', bySite),
      card('By surrogate', bySurrogate),
      card('Statements', note('At the prices of surrogatectl pricing.'), statements,
        form('Download as CSV', download))),
    refresh,
  };
}
