// A chart over time. The pointer, a tap or the arrow keys pick a step and show its figures.

import * as format from '../core/format.js';
import { key } from './cards.js';
import { el, show, svg } from './dom.js';

const HEIGHT = 100;

/** @param {number} value gives the next round number from it up */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 4, 6, 8].find(times => times * unit >= value) || 10);
}

export class Chart {
  /**
   * @param {string} title
   * @param {Series[]} series
   * @param {(value: Maybe) => string} write
   * @param {{top?: number, isStacked?: boolean}} [options]
   */
  constructor(title, series, write, options = {}) {
    this.series = series;
    this.write = write;
    this.options = options;
    /** @type {Step[]} */
    this.steps = [];
    /** @type {Step | undefined} */
    this.whole = undefined;
    this.picked = -1;
    this.readout = el('div', { class: 'readout' });
    this.scale = el('div', { class: 'scale', 'aria-hidden': 'true' });
    this.times = el('div', { class: 'times', 'aria-hidden': 'true' });
    this.plot = el('div', {
      class: 'plot',
      tabindex: 0,
      role: 'slider',
      'aria-label': `${title}, by time`,
      'aria-valuemin': 0,
      onpointerdown: event => this.point(event),
      onpointermove: event => this.point(event),
      // A finger leaves as soon as it is lifted.
      onpointerleave: event => event.pointerType === 'mouse' && this.pick(-1),
      onblur: () => this.pick(-1),
      onkeydown: event => this.press(event),
    });
    this.root = el('section', { class: 'card chart' },
      el('h2', {}, title), this.readout, this.scale, this.plot, this.times);
  }

  /**
   * @param {Step[]} steps
   * @param {Figures} total
   */
  update(steps, total) {
    const picked = this.steps[this.picked];
    this.steps = steps;
    this.whole = { ...total, from: steps[0].from, to: steps[steps.length - 1].to };
    this.pick(picked ? steps.findIndex(step => step.to === picked.to || step.from === picked.from)
      : -1);
  }

  /** @param {PointerEvent} event */
  point(event) {
    const { left, width } = this.plot.getBoundingClientRect();
    const index = Math.floor((event.clientX - left) / width * this.steps.length);
    if (index !== this.picked && index in this.steps) this.pick(index);
  }

  /** @param {KeyboardEvent} event */
  press(event) {
    const last = this.steps.length - 1;
    /** @type {Record<string, number>} */
    const goals = {
      ArrowLeft: this.picked < 0 ? last : Math.max(this.picked - 1, 0),
      ArrowRight: this.picked < 0 ? last : Math.min(this.picked + 1, last),
      Home: 0,
      End: last,
    };
    if (!(event.key in goals)) return;
    event.preventDefault();
    this.pick(goals[event.key]);
  }

  /** @param {number} index of a step, or -1 for the whole time */
  pick(index) {
    if (!this.whole) return;
    this.picked = index;
    const step = this.steps[index] || this.whole;
    const when = index < 0 ? 'overall' : `from ${format.moment(step.from)}`;
    const figures = this.series.map(({ value }) => this.write(value(step)));
    show(this.readout, ...this.series.map(({ tone, label }, number) =>
      key(tone, label && `${label} `, el('b', {}, figures[number]))), el('span', {}, when));
    this.plot.setAttribute('aria-valuemax', String(this.steps.length));
    this.plot.setAttribute('aria-valuenow', String(index + 1));
    this.plot.setAttribute('aria-valuetext', `${this.series.map(({ label }, number) =>
      `${label} ${figures[number]}`).join(', ')} ${when}`);
    this.draw(this.whole);
  }

  /** @param {Step} whole */
  draw(whole) {
    const rows = this.series.map(({ value }) => this.steps.map(value));
    const top = this.options.top || roundUp(Math.max(...rows.flat().map(Number), 0) || 1);
    /** @param {number} value */
    const y = value => HEIGHT * (1 - Math.min(Math.max(value / top, 0), 1));
    const width = this.steps.length;
    const grid = [0, top / 2, top].map(value => `M0 ${y(value)}h${width}`).join('');
    const outlines = this.options.isStacked ? stack(rows, y) : rows.map(row => trace(row, y));
    show(this.plot, svg('svg',
      { viewBox: `0 0 ${width} ${HEIGHT}`, preserveAspectRatio: 'none', 'aria-hidden': 'true' },
      svg('path', { class: 'grid', d: grid }),
      ...outlines.map((d, number) => svg('path',
        { class: `${this.options.isStacked ? 'area' : 'line'} ${this.series[number].tone}`, d })),
      this.picked >= 0 &&
        svg('path', { class: 'cursor', d: `M${this.picked + 0.5} 0v${HEIGHT}` })));
    const marks = new Set([top, top / 2, 0].map(value =>
      this.write(value).replace(/\.0+(?!\d)|(\.\d*[1-9])0+(?!\d)/, '$1')));
    show(this.scale, ...[...marks].map(mark => el('span', {}, mark)));
    show(this.times, ...[whole.from, whole.to].map(time => el('span', {}, format.moment(time))));
  }
}

/**
 * A line with a gap where there is no figure. A lone figure shows as a dot.
 * @param {(number | null)[]} row
 * @param {(value: number) => number} y
 */
function trace(row, y) {
  return row.map((value, index) => {
    if (value === null) return '';
    return `${index && row[index - 1] !== null ? 'L' : 'M'}${index + 0.5} ${y(value)}h0`;
  }).join('');
}

/**
 * @param {(number | null)[][]} rows
 * @param {(value: number) => number} y
 */
function stack(rows, y) {
  const reached = rows[0].map(() => 0);
  return rows.map(row => row.map((value, index) => {
    if (!value) return '';
    reached[index] += value;
    return `M${index} ${y(reached[index] - value)}V${y(reached[index])}h1V${
      y(reached[index] - value)}z`;
  }).join(''));
}
