// Whether the fleet is well, and what it saves.

import { get, listSites } from './api.js';
import { Chart } from './chart.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { chooser, field, offer } from './forms.js';
import { trafficTiles } from './parts.js';

const SPANS = [['5m', 'Last 5 minutes'], ['1h', 'Last hour'], ['1d', 'Last day'],
  ['7d', 'Last 7 days'], ['30d', 'Last 30 days']];
const PROBLEMS_SHOWN = 10;

/** @type {[string, string, (step: Step) => number][]} */
const SOURCES = [
  ['Static', 'static', step => step.static_hits],
  ['Dynamic', 'dynamic', step => step.dynamic_hits],
  ['Peer', 'peer', step => step.peer_misses],
  ['Origin', 'origin', step => step.origin_misses],
  ['Error', 'error', step => step.errors],
];

/**
 * @param {(step: Step) => number} amount
 * @returns {(step: Step) => number}
 */
const perSecond = amount => step =>
  1000 * amount(step) / (Date.parse(step.to) - Date.parse(step.from));

function makeCharts() {
  /** @type {Series[]} */
  const shares = SOURCES.map(([label, tone, amount]) => ({
    label,
    tone,
    value: step => {
      const answered = SOURCES.reduce((sum, source) => sum + source[2](step), 0);
      return answered ? amount(step) / answered : null;
    },
  }));
  /** @param {Series['value']} value */
  const only = value => [{ label: '', tone: 'static', value }];
  return [
    new Chart('Hit ratio by source', shares, format.percent, { top: 1, isStacked: true }),
    new Chart('Origin offload', only(step => step.origin_offload), format.percent, { top: 1 }),
    new Chart('Response time', only(step => step.mean_response_ms), format.milliseconds),
    new Chart('Utility', only(step => step.utility), format.ratio, { top: 1 }),
    new Chart('Requests a second', only(perSecond(step => step.requests)), format.count),
    new Chart('Traffic', [
      { label: 'To clients', tone: 'static', value: perSecond(step => 8 * step.client_bytes) },
      { label: 'From origins', tone: 'origin', value: perSecond(step => 8 * step.origin_bytes) },
    ], format.bitRate),
  ];
}

/** @param {string} text */
const command = text => el('pre', {}, text);

/**
 * @param {NonNullable<Status['next_step']>} step
 * @param {Site[]} sites
 */
function describeNextStep(step, sites) {
  const host = sites.flatMap(site => site.hosts).find(name => name[0] !== '*') || 'example.test';
  return {
    add_surrogate: [
      el('h2', {}, 'Next: start a surrogate'),
      el('p', {}, 'Copy join.token from the controller’s state folder to an edge host, and run:'),
      command(`surrogated --name edge1 --controller ${location.origin} --token-file join.token` +
        ' --cache-dir cache'),
    ],
    add_site: [
      el('h2', {}, 'Next: add a site'),
      el('p', {}, 'A site names the hosts that clients ask for, and the origin that answers. ',
        el('a', { href: '#/sites' }, 'Add a site')),
    ],
    send_traffic: [
      el('h2', {}, 'Next: send a request'),
      el('p', {}, 'On a surrogate’s host, with the port that it listens on:'),
      command(`curl -I -H 'Host: ${host}' http://127.0.0.1:8080/`),
    ],
  }[step];
}

/** @param {Status} status */
function describeHealth({ problems, surrogates, sites, placement, this_month: month }) {
  const saved = Math.max(month.client_bytes - month.origin_bytes, 0);
  const more = problems.length - PROBLEMS_SHOWN;
  const total = surrogates.up + surrogates.draining + surrogates.down;
  return el('section', { class: `card health ${problems.length ? 'unwell' : 'well'}` },
    el('h2', {}, problems.length ? format.several(problems.length, 'problem') : 'All is well'),
    el('p', {}, [
      `${surrogates.up} of ${format.several(total, 'surrogate')} up`,
      format.several(sites, 'site'),
      placement ? `placement ${placement.id} is ${placement.state}` : 'no placement yet',
      `this month it has saved the origins ${format.size(saved)}`,
    ].join(' · ')),
    problems.length > 0 && el('ul', {},
      ...problems.slice(0, PROBLEMS_SHOWN).map(problem => el('li', {}, problem)),
      more > 0 && el('li', {}, `And ${more} more.`)));
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function overview(page) {
  const health = el('div', { class: 'stack' });
  const totals = el('div');
  const span = chooser(page, 'last');
  const site = chooser(page, 'site');
  const charts = makeCharts();
  const traffic = el('div', { class: 'stack', hidden: true },
    el('div', { class: 'filters' }, field('Time', span), field('Site', site)), totals,
    el('div', { class: 'charts' }, ...charts.map(chart => chart.root)));
  offer(span, SPANS, page.query.get('last') || '1h');

  async function refresh() {
    /** @type {[Status, Site[]]} */
    const [status, sites] = await Promise.all([get('/status'), listSites()]);
    offer(site, [['', 'All sites'], ...sites.map(({ name }) => [name, name])],
      page.query.get('site') || '');
    /** @type {Accounts<Step>} */
    const accounts = await get('/accounts', { by: 'time', last: span.value, site: site.value });
    const step = status.next_step;
    show(health, (!step || status.problems.length > 0) && describeHealth(status),
      step && el('section', { class: 'card health next' }, ...describeNextStep(step, sites)));
    show(totals, trafficTiles(accounts.total));
    charts.forEach(chart => chart.update(accounts));
    traffic.hidden = step !== null;
  }

  return { root: el('div', { class: 'stack' }, health, traffic), refresh };
}
