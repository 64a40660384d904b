// A list that is searched, and shown a page at a time.

import { button, field, filters, searchBox } from './controls.js';
import { el, show } from './dom.js';
import { table } from './tables.js';

const PAGE_SIZE = 50;

export class Listing {
  /**
   * @param {Page} page
   * @param {string} label
   * @param {string | null} searchName in the page's address; null if it cannot be searched
   * @param {...Child} more other filters
   */
  constructor(page, label, searchName, ...more) {
    this.page = page;
    this.label = label;
    this.searchName = searchName;
    const { cursors, question } = (history.state || {})[label] || { cursors: [], question: '' };
    /** @type {string[]} where each page up to this one starts */
    this.cursors = cursors;
    /** @type {string} what the cursors belong to */
    this.question = question;
    /** @type {string | null} */
    this.next = null;
    this.rows = el('div');
    this.turns = el('div', { class: 'turns' });
    const search = searchName &&
      field(`Search ${label.toLowerCase()}`, searchBox(page, searchName));
    this.root = el('div', {}, Boolean(search || more.length) && filters(search, ...more),
      this.rows, this.turns);
  }

  search() {
    return this.searchName && this.page.query.get(this.searchName) || '';
  }

  /**
   * @param {Get} get
   * @param {string} route
   * @param {Query} [query]
   * @returns {Promise<any>} the reply for the page in view
   */
  async load(get, route, query = {}) {
    const asked = { search: this.search(), ...query };
    const reply = await get(route, { ...asked, limit: PAGE_SIZE, after: this.cursorFor(asked) });
    this.next = reply.next;
    return reply;
  }

  /**
   * The page in view, of a list that the controller gives whole.
   * @template {{name: string}} Row
   * @param {Row[]} rows
   */
  cut(rows) {
    const search = this.search().toLowerCase();
    const found = rows.filter(row => row.name.toLowerCase().includes(search));
    const start = Number(this.cursorFor({ search }) || 0);
    this.next = start + PAGE_SIZE < found.length ? String(start + PAGE_SIZE) : null;
    return found.slice(start, start + PAGE_SIZE);
  }

  /** @param {Query} query a new one starts at the first page */
  cursorFor(query) {
    if (JSON.stringify(query) !== this.question) this.cursors = [];
    this.question = JSON.stringify(query);
    return this.cursors[this.cursors.length - 1];
  }

  /**
   * @template Row
   * @param {(Column<Row> | false)[]} columns
   * @param {Row[]} rows
   * @param {string} empty
   */
  show(columns, rows, empty) {
    const { cursors, next, label } = this;
    const none = this.search() ? `Nothing has “${this.search()}”.` : empty;
    show(this.rows, table(label, columns, rows, cursors.length ? 'There are no more.' : none));
    /**
     * @param {string} way
     * @param {string[] | false} wanted
     */
    const turn = (way, wanted) => {
      const control = button(way, `${way} page of ${label.toLowerCase()}`, () => {
        if (!wanted) return;
        this.cursors = wanted;
        history.replaceState(
          { ...history.state, [label]: { cursors: wanted, question: this.question } }, '');
        this.page.refresh(true);
        this.root.scrollIntoView();
      });
      control.setAttribute('aria-disabled', String(!wanted));
      return control;
    };
    show(this.turns, ...cursors.length || next ? [
      turn('Previous', cursors.length > 0 && cursors.slice(0, -1)),
      el('span', {}, `Page ${cursors.length + 1}`),
      turn('Next', next ? [...cursors, next] : false),
    ] : []);
  }
}
