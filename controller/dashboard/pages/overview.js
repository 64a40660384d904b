// Whether the fleet is well, and what it saves.

import * as format from '../core/format.js';
import { isTenant, may } from '../core/session.js';
import { link, stack } from '../parts/cards.js';
import { Chart } from '../parts/chart.js';
import { chooser, field, filters } from '../parts/controls.js';
import { el, show } from '../parts/dom.js';
import { SitePicker } from '../parts/site_picker.js';
import { statusShare, trafficTiles } from '../parts/traffic.js';

const SPANS = [['5m', 'Last 5 minutes'], ['1h', 'Last hour'], ['1d', 'Last day'],
  ['7d', 'Last 7 days'], ['30d', 'Last 30 days']];
const PROBLEMS_SHOWN = 10;
const SHORTEST_STEP_MS = 30000;

/** @type {[string, string, (step: Step) => number][]} */
const SOURCES = [
  ['Static', 'static', step => step.static_hits],
  ['Dynamic', 'dynamic', step => step.dynamic_hits],
  ['Peer', 'peer', step => step.peer_misses],
  ['Origin', 'origin', step => step.origin_misses],
  ['Error', 'error', step => step.errors],
];

/** @param {Step} step */
const lengthOf = step => Date.parse(step.to) - Date.parse(step.from);

/**
 * @param {(step: Step) => number} amount
 * @returns {Series['value']}
 */
const perSecond = amount => step => step.hasJustBegun ? null : 1000 * amount(step) / lengthOf(step);

/**
 * The newest step ends now, so that its rates are right. It has none while it is so short that one
 * report more or less would show.
 * @param {Step[]} steps
 * @param {string} now
 */
export function settled(steps, now) {
  const [before, last] = steps.slice(-2);
  const newest = Date.parse(last.to) > Date.parse(now) ? { ...last, to: now } : last;
  const hasJustBegun = lengthOf(newest) < Math.min(lengthOf(before), SHORTEST_STEP_MS);
  return [...steps.slice(0, -1), { ...newest, hasJustBegun }];
}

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
    new Chart('Origin offload', only(step => step.origin_offload), format.offload, { top: 1 }),
    new Chart('Response time', only(step => step.mean_response_ms), format.milliseconds),
    new Chart('Errors', [
      { label: '5xx', tone: 'error', value: step => statusShare(step, '5xx') },
      { label: '4xx', tone: 'peer', value: step => statusShare(step, '4xx') },
    ], format.percent),
    new Chart('Requests a second', only(perSecond(step => step.requests)), format.count),
    new Chart('Traffic', [
      { label: 'To clients', tone: 'static', value: perSecond(step => 8 * step.client_bytes) },
      { label: 'From origins', tone: 'origin', value: perSecond(step => 8 * step.origin_bytes) },
    ], format.bitRate),
    new Chart('Utility', only(step => step.utility), format.ratio, { top: 1 }),
  ];
}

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
      el('pre', {}, `surrogated --name edge1 --controller ${location.origin} --token-file ` +
        'join.token --cache-dir cache'),
    ],
    add_site: [
      el('h2', {}, 'Next: add a site'),
      el('p', {}, 'A site names the hosts that clients ask for, and the origin that answers. ',
        may('putSite') && link('Add a site', 'sites', { add: true })),
    ],
    send_traffic: [
      el('h2', {}, 'Next: send a request'),
      el('p', {}, 'On a surrogate’s host, with the port that it listens on:'),
      el('pre', {}, `curl -I -H 'Host: ${host}' http://127.0.0.1:8080/`),
    ],
  }[step];
}

/** @param {Status} status */
function summarise({ surrogates, sites, placement, this_month: month }) {
  const total = surrogates.up + surrogates.draining + surrogates.down;
  const saved = month.client_bytes - month.origin_bytes;
  return [
    !isTenant() && `${surrogates.up} of ${format.several(total, 'surrogate')} up`,
    format.several(sites, 'site'),
    placement && `placement ${placement.id} is ${placement.state}${
      placement.failed ? `, with ${format.several(placement.failed, 'failed replica')}` : ''}`,
    saved > 0 && `this month it has saved the origins ${format.size(saved)}`,
  ].filter(Boolean).join(' · ');
}

/**
 * @param {Status} status
 * @param {boolean} isOld
 */
function describeHealth(status, isOld) {
  const { problems } = status;
  const more = problems.length - PROBLEMS_SHOWN;
  const [mood, verdict] = problems.length
    ? ['unwell', format.several(problems.length, 'problem')] : ['well', 'All is well'];
  return el('section', { class: `card health ${isOld ? 'unknown' : mood}` },
    el('h2', {}, isOld ? 'The present state is unknown' : verdict),
    el('p', {}, isOld && `At ${format.moment(status.time)}: `, summarise(status)),
    problems.length > 0 && el('ul', {},
      ...problems.slice(0, PROBLEMS_SHOWN).map(text => el('li', {}, format.withLocalTimes(text))),
      more > 0 && el('li', {}, `And ${more} more, which surrogatectl status lists.`)));
}

/**
 * @param {Page} page
 * @returns {View}
 */
export function overview(page) {
  const [health, totals] = [stack(), el('div')];
  const span = chooser(page, 'last', SPANS, '1h');
  const picker = new SitePicker(page);
  const charts = makeCharts();
  const traffic = stack(filters(field('Time', span), picker.root), totals,
    el('div', { class: 'charts' }, ...charts.map(chart => chart.root)));
  traffic.hidden = true;
  /** @type {Status | undefined} */
  let status;
  let isOld = false;

  function showHealth() {
    if (!status) return;
    const step = isTenant() ? null : status.next_step;
    show(health, (!step || status.problems.length > 0) && describeHealth(status, isOld), step &&
      el('section', { class: 'card health next' }, ...describeNextStep(step, picker.sites)));
    traffic.hidden = step !== null;
  }

  /** @param {Get} get */
  async function refresh(get) {
    /** @type {[Status, Accounts<Step>, void]} */
    const [latest, accounts] = await Promise.all([get('/status'),
      get('/accounts', { by: 'time', last: span.value, site: picker.chosen() }), picker.load(get)]);
    status = latest;
    showHealth();
    show(totals, trafficTiles(accounts.total));
    const steps = settled(accounts.rows, status.time);
    charts.forEach(chart => chart.update(steps, accounts.total));
  }

  return {
    root: stack(health, traffic),
    refresh,
    markOld(old) {
      isOld = old;
      showHealth();
    },
  };
}
