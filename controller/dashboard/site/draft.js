// A site as it is being edited. It outlasts a reload, and a visit to another page.

import { isSame } from './merge.js';

export class Draft {
  /** @param {string | null} name null for a new site */
  constructor(name) {
    this.place = `surrogate-draft ${name || ''}`;
    const { base = null, site = {} } = JSON.parse(sessionStorage.getItem(this.place) || '{}');
    /** @type {Stored | null} the version that it started from */
    this.base = base;
    /** @type {Definition} */
    this.site = site;
  }

  isChanged() {
    return !isSame(this.site, this.base ? this.base.site : {});
  }

  /**
   * @param {Stored | null} base
   * @param {Definition} [site] by default that version, unchanged
   */
  start(base, site = JSON.parse(JSON.stringify(base ? base.site : {}))) {
    this.base = base;
    this.site = site;
    this.keep();
  }

  keep() {
    const { base, site } = this;
    sessionStorage.removeItem(this.place);
    try {
      if (this.isChanged()) sessionStorage.setItem(this.place, JSON.stringify({ base, site }));
    } catch (_) {
      // A site of several megabytes does not fit. The browser still asks before the tab closes.
    }
  }
}
