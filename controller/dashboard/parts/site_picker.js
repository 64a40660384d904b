// Chooses one site. If there are more than a menu holds, a search box narrows them.

import { chooser, field, offer, searchBox } from './controls.js';
import { el } from './dom.js';

const MOST_OFFERED = 100;

export class SitePicker {
  /**
   * @param {Page} page keeps the choice in its address, as "site"
   * @param {{isRequired?: boolean}} options or else all sites can be chosen
   */
  constructor(page, { isRequired = false } = {}) {
    this.page = page;
    this.isRequired = isRequired;
    this.select = chooser(page, 'site', []);
    this.select.required = isRequired;
    this.finder = field('Find a site', searchBox(page, 'find'));
    this.finder.hidden = true;
    this.root = el('div', { class: 'fields' }, this.finder, field('Site', this.select));
    /** @type {Site[]} */
    this.sites = [];
    /** The site that was chosen only as the one match of this search. */
    this.guess = { site: '', search: '' };
    this.offer(false);
  }

  /** It stays the choice even if that site is deleted, so that no other takes its place. */
  chosen() {
    return this.page.query.get('site') || '';
  }

  /** @param {boolean} hasMore */
  offer(hasMore) {
    const names = new Set([this.chosen(), ...this.sites.map(site => site.name)].filter(Boolean));
    offer(this.select, [['', this.isRequired ? 'Choose one' : 'All sites'],
      ...[...names].sort().map(name => [name, name])], this.chosen());
    if (hasMore || this.page.query.get('find')) this.finder.hidden = false;
  }

  /** @param {Get} get */
  async load(get) {
    const search = this.page.query.get('find') || '';
    const { sites, next } = await get('/sites', { brief: true, search, limit: MOST_OFFERED });
    this.sites = sites;
    this.offer(Boolean(next));
    const isOpen = !this.chosen() ||
      (this.chosen() === this.guess.site && search !== this.guess.search);
    if (!this.isRequired || !isOpen) return;
    this.guess = { site: sites.length === 1 ? sites[0].name : '', search };
    if (this.guess.site !== this.chosen()) this.page.choose('site', this.guess.site);
  }
}
