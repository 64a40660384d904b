// Keeps a view fresh, and knows when what it shows is old.

import { getter } from './api.js';

/** The pause between two refreshes is nine times what the last one took, within these bounds. */
const REST_PER_WORK = 9;
const LEAST_REST_MS = 2000;
const MOST_REST_MS = 4000;

const OLD_MS = 6000;

/** How long a new page or filter may load before that is worth a word. */
const GRACE_MS = 1000;

export class Pulse {
  /**
   * @param {(get: Get) => Promise<void>} refresh
   * @param {(lag: Lag | null) => void} tell gets null while the view is fresh
   */
  constructor(refresh, tell) {
    this.refresh = refresh;
    this.tell = tell;
    this.running = new AbortController();
    this.timer = 0;
    this.watch = setInterval(() => this.check(), GRACE_MS / 2);
    this.wokenAt = Date.now();
    /** When the data in view was asked for. */
    this.freshAt = 0;
    /** Whether the data in view is that of an earlier filter. */
    this.isMismatched = false;
    /** @type {unknown} */
    this.failure = null;
  }

  /**
   * Refreshes now. A refresh that is under way is given up.
   * @param {boolean} [hasNewFilter]
   */
  wake(hasNewFilter = false) {
    if (!this.watch) return;
    if (!this.isOld()) this.wokenAt = Date.now();
    if (hasNewFilter) this.isMismatched = true;
    this.beat();
    this.check();
  }

  async beat() {
    clearTimeout(this.timer);
    this.running.abort();
    if (document.hidden) return;
    this.running = new AbortController();
    const { signal } = this.running;
    const start = Date.now();
    const failure = await this.refresh(getter(signal)).catch(error => error);
    if (signal.aborted) return;
    this.failure = failure;
    if (!failure) Object.assign(this, { freshAt: start, isMismatched: false });
    const rest = failure || this.isOld() ? 0 : REST_PER_WORK * (Date.now() - start);
    this.timer =
      setTimeout(() => this.beat(), Math.min(Math.max(rest, LEAST_REST_MS), MOST_REST_MS));
    this.check();
  }

  isOld() {
    const now = Date.now();
    if (document.hidden) this.wokenAt = now;
    return now - this.wokenAt > GRACE_MS && (this.isMismatched || now - this.freshAt > OLD_MS);
  }

  check() {
    const { failure, freshAt, isMismatched } = this;
    this.tell(failure || this.isOld() ? { failure, freshAt, isMismatched } : null);
  }

  stop() {
    clearTimeout(this.timer);
    clearInterval(this.watch);
    this.watch = 0;
    this.running.abort();
  }
}
