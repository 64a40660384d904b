// Adds or changes a site: edit a draft, try URLs against it, review the changes, and save.

import { Refusal, ifPresent, isRefusal, send, siteRoute, unchangedSince } from '../core/api.js';
import { may } from '../core/session.js';
import { address, stack } from '../parts/cards.js';
import { button } from '../parts/controls.js';
import { agrees, notify } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { clearFieldErrors } from '../parts/field_errors.js';
import { pointOut } from '../parts/forms.js';
import { describeChanges, rebase } from './changes.js';
import { Draft, readBase } from './draft.js';
import { drawSections } from './sections.js';
import { absence } from './summary.js';
import { Trial } from './trial.js';

class Editor {
  /**
   * @param {Page} page
   * @param {string | null} name
   */
  constructor(page, name) {
    this.page = page;
    this.name = name;
    this.draft = new Draft(name);
    /** @type {Preset[] | null} */
    this.presets = null;
    /** @type {Version | undefined} */
    this.newest = undefined;
    this.isSaving = false;
    this.isDeleted = false;
    /** @type {Editing} */
    this.editing = {
      isAllowed: may('putSite'),
      checks: [],
      opened: new WeakSet(),
      ruleSearch: '',
      changed: () => {
        this.draft.keep();
        this.trial.outdate();
        this.showState();
      },
      redraw: focus => this.draw(focus),
    };
    this.trial = new Trial(request => this.preview(request), error => this.pointOut(error));
    this.sections = stack();
    this.state = el('div', { class: 'state' });
    this.failure = el('p', { class: 'failed', role: 'alert' });
    this.form = el('form', { class: 'editor', hidden: true },
      this.editing.isAllowed && el('div', { class: 'card toolbar' }, this.state,
        el('span', { class: 'narrow' }, button('Try', 'Go to Try a URL', () => this.trial.focus())),
        el('button', { type: 'submit' }, name ? 'Review and save' : 'Add the site'), this.failure),
      this.sections);
    this.form.onsubmit = event => {
      event.preventDefault();
      this.submit();
    };
  }

  /** @param {string} [focus] the name of a control */
  draw(focus) {
    const { scrollY } = window;
    this.editing.checks.length = 0;
    this.trial.outdate();
    drawSections(this.sections, this.draft.site, !this.name, this.presets || [], this.editing);
    this.form.hidden = false;
    this.showState();
    window.scrollTo(0, scrollY);
    const control = focus && this.form.querySelector(`[name="${CSS.escape(focus)}"]`);
    if (control instanceof HTMLElement) control.focus();
  }

  showState() {
    const { draft, newest } = this;
    const isChanged = draft.isChanged();
    const isBehind = newest && draft.base && newest.version > draft.base.version;
    window.onbeforeunload = event => {
      if (isChanged && this.form.isConnected) event.preventDefault();
    };
    show(this.state,
      el('span', {}, isChanged ? 'Not saved yet' : draft.base && `Version ${draft.base.version}`),
      isChanged && button('Discard', 'Discard the changes', () => this.discard()),
      isChanged && isBehind && el('small', { class: 'warning' },
        `${newest.token || 'Somebody'} has saved version ${newest.version} meanwhile.`),
      this.isDeleted && el('small', { class: 'warning' }, 'The site has been deleted.'));
  }

  async discard() {
    if (!await agrees('Discard your changes?', 'Discard')) return;
    this.draft.start(this.draft.base);
    this.failure.textContent = '';
    this.draw();
  }

  /**
   * @param {unknown} error
   * @returns {string} what is left to tell
   */
  pointOut(error) {
    const { pools = {}, ...site } = this.draft.site;
    const field = error instanceof Refusal ? error.field : '';
    const [, list, index] = field.match(/^(rules|paths)\[(\d+)\]/) || [];
    const pool = Object.keys(pools).find(name => `${field}.`.startsWith(`pools.${name}.`));
    const item = list ? (site[list] || [])[Number(index)] : pool && pools[pool];
    if (item && !this.editing.opened.has(item)) {
      this.editing.opened.add(item);
      this.draw();
    }
    return pointOut(this.form, error);
  }

  /** The name that the draft is saved under. It throws for a field that cannot be read. */
  check() {
    clearFieldErrors(this.form);
    this.failure.textContent = '';
    this.editing.checks.forEach(check => check());
    return this.name || this.draft.site.name;
  }

  /**
   * @param {object} [request]
   * @returns {Promise<Preview>}
   */
  preview(request) {
    const route = siteRoute(this.check(), '/preview');
    return send('POST', route, { site: this.draft.definition(), request });
  }

  async submit() {
    if (this.isSaving) return;
    const focused = document.activeElement;
    this.isSaving = true;
    this.sections.toggleAttribute('inert', true); // What was typed now would be lost.
    const error = await (this.name ? this.save(this.name) : this.add()).catch(thrown => thrown);
    this.sections.toggleAttribute('inert', false);
    this.isSaving = false;
    if (focused instanceof HTMLElement) focused.focus({ preventScroll: true });
    if (error) this.failure.textContent = this.pointOut(error);
  }

  async add() {
    const name = this.check();
    const site = this.draft.definition();
    await send('PUT', siteRoute(name), site, unchangedSince(null)).catch(error => {
      throw isRefusal(error, 412)
        ? new Refusal(412, { detail: `There is a site named ${name}.`, field: 'name' }) : error;
    });
    this.draft.start(null);
    notify(`Added ${name}. Point its hosts at the surrogates.`);
    if (this.page.isShown()) location.hash = address('sites', { name });
  }

  /**
   * @param {string} name
   * @returns {Promise<void>}
   */
  async save(name) {
    const { draft } = this;
    this.check();
    const latest = await readBase(name);
    const isBehind = latest && draft.base && latest.etag !== draft.base.etag;
    if (isBehind) {
      const merged =
        await rebase(this.page, /** @type {Stored} */ (draft.base), draft.site, latest);
      if (!merged) return;
      draft.start(latest, merged);
      this.draw();
    }
    const { changes } = await this.preview();
    if (latest && !changes.length) {
      draft.start(latest);
      this.draw();
      return notify('Nothing differs from the saved site.');
    }
    if (!this.page.isShown() || !await agrees(`Save ${name}?`, 'Save',
      isBehind && `Somebody else saved version ${latest.version} meanwhile. Yours goes on top.`,
      ...latest ? describeChanges(changes)
        : ['It was deleted while you were editing. Saving adds it again.'])) return;
    try {
      await send('PUT', siteRoute(name), draft.definition(), unchangedSince(latest));
    } catch (error) {
      if (isRefusal(error, 412)) return this.save(name);
      throw error;
    }
    draft.start(await readBase(name));
    this.draw();
    notify(`Saved ${name}.`);
  }

  /**
   * A draft without changes follows the saved site.
   * @param {Get} get
   * @returns {Promise<boolean>} whether there is anything to edit
   */
  async refresh(get) {
    const { draft, name } = this;
    const presets = this.presets || (await get('/presets')).presets;
    const [history, present] = await Promise.all(
      ['/versions', ''].map(rest => name && ifPresent(get(siteRoute(name, rest)))));
    this.isDeleted = name !== null && !present;
    this.newest = history ? history.versions[0] : undefined;
    const isStale = () => !this.isSaving && !draft.isChanged() &&
      (!draft.base || !this.newest || draft.base.version !== this.newest.version);
    const latest = name && isStale() && await readBase(name);
    const isReplaced = latest && isStale() && !(draft.base && draft.base.etag === latest.etag);
    if (isReplaced) draft.start(latest);
    if (name && (!draft.base || (this.isDeleted && !draft.isChanged()))) return false;
    const isFirst = !this.presets;
    this.presets = presets;
    if (isFirst || isReplaced) this.draw();
    this.showState();
    return true;
  }
}

/**
 * @param {Page} page
 * @param {string | null} name null to add a site
 * @returns {View}
 */
export function editor(page, name) {
  const own = new Editor(page, name);
  const absent = el('div');
  const root = el('div', { class: 'beside' }, own.form, may('previewSite') && own.trial.root);
  return {
    root: el('div', {}, absent, root),
    async refresh(get) {
      root.hidden = !await own.refresh(get);
      show(absent, root.hidden && absence(name || ''));
    },
  };
}
