// What a site's rules are, and what they make of one request.

import { lines } from '../core/typed.js';
import { note } from './cards.js';
import { field, input, textarea } from './controls.js';
import { el } from './dom.js';
import { table } from './tables.js';

/** @type {Column<OutlinedRule>[]} */
export const RULE_COLUMNS = [
  { title: 'Rule', cell: row => row.from_preset ? `${row.name} (preset)` : row.name },
  { title: 'When', cell: row => row.when, kind: 'long' },
  { title: 'What it does', cell: row => row.does.join('; '), kind: 'long' },
];

/** @type {Column<MatchedRule>[]} */
const MATCH_COLUMNS = [
  { title: 'Rule', cell: row => row.name },
  { title: 'What it did', cell: row => row.did.join('; '), kind: 'long' },
];

/** @param {Plan} plan */
export function describePlan(plan) {
  const { rules, pool, origin_target: target, variant, ambiguity, country, notes } = plan;
  return [
    ...(notes || []).map(text => note(text)),
    ambiguity && el('p', {}, ambiguity),
    country && note(`The client’s country is ${country}.`),
    table('Rules that matched', MATCH_COLUMNS, rules || []),
    pool && note(`A miss asks the pool ${pool} for `, el('code', {}, target), '.'),
    variant && note(`Its copy is kept apart by ${variant}.`),
  ];
}

/** The fields that describe a request. */
export class RequestFields {
  /**
   * @param {string} prefix of the fields' names in the API
   * @param {string} headers the name there of the list of headers
   */
  constructor(prefix, headers) {
    this.url = input({ name: `${prefix}url`, required: true, inputmode: 'url' });
    this.method = input({ name: `${prefix}method`, value: 'GET' });
    this.client = input({ name: `${prefix}client` });
    this.headers = textarea({ name: prefix + headers, rows: 1 });
    this.fields = [
      field('URL', this.url, 'Such as https://shop.example/index.html'),
      el('details', {}, el('summary', {}, 'Method, client and headers'),
        el('div', { class: 'fields' }, field('Method', this.method),
          field('Client address', this.client, 'For rules by address or country'),
          field('Request headers', this.headers, 'One on each line, as Name: value'))),
    ];
  }

  read() {
    return {
      url: this.url.value.trim(),
      method: this.method.value.trim().toUpperCase() || undefined,
      client: this.client.value.trim() || undefined,
      headers: lines(this.headers.value),
    };
  }
}
