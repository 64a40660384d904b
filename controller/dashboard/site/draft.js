// A site as it is being edited. It outlasts a reload, and a visit to another page.

import { Refusal, readSite } from '../core/api.js';
import { hasSecret, isSame, labelOf } from './merge.js';

const RULE_LISTS = ['rules', 'paths'];

/**
 * A site to start a draft from. Each rule has its present label as "was", which stays with it.
 * @param {string} name
 */
export async function readBase(name) {
  const stored = await readSite(name);
  for (const list of stored ? RULE_LISTS.map(key => stored.site[key] || []) : []) {
    for (const rule of list) rule.was = labelOf(rule);
  }
  return stored;
}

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

  /**
   * A copy as the API takes it. The API finds a hidden secret by its rule's label, and so would
   * give a renamed rule none, or that of the rule which had the name before.
   * @returns {Definition}
   */
  definition() {
    const site = JSON.parse(JSON.stringify(this.site));
    for (const list of RULE_LISTS) {
      for (const [index, rule] of (site[list] || []).entries()) {
        if (hasSecret(rule) && rule.was && rule.was !== labelOf(rule)) {
          throw new Refusal(400, {
            field: `${list}[${index}].${list === 'rules' ? 'name' : 'prefix'}`,
            detail: 'A hidden secret goes by its rule’s name or prefix, or else by its ' +
              'conditions. Undo that change, or type the secret again in place of “(hidden)”.',
          });
        }
        delete rule.was;
      }
    }
    return site;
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
