// Adds or changes a site: edit a draft, try URLs against it, review the changes, and save.

import {
  Refusal, ifPresent, isRefusal, readSite, send, siteRoute, unchangedSince,
} from '../core/api.js';
import { may } from '../core/session.js';
import { address, card, note, stack } from '../parts/cards.js';
import { button } from '../parts/controls.js';
import { agrees, notify } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { clearFieldErrors } from '../parts/field_errors.js';
import { pointOut, question } from '../parts/forms.js';
import { RequestFields, describePlan } from '../parts/plans.js';
import { describeChanges, rebase } from './changes.js';
import { Draft } from './draft.js';
import { drawSections } from './sections.js';
import { absence } from './summary.js';

class Editor {
  /** @param {string | null} name */
  constructor(name) {
    this.name = name;
    this.draft = new Draft(name);
    /** @type {Preset[] | null} */
    this.presets = null;
    /** @type {Version | undefined} */
    this.newest = undefined;
    this.isSaving = false;
    /** @type {Editing} */
    this.editing = {
      isAllowed: may('putSite'),
      checks: [],
      opened: new WeakSet(),
      changed: () => {
        this.draft.keep();
        this.showState();
      },
      redraw: focus => this.draw(focus),
    };
    this.sections = stack();
    this.state = el('div', { class: 'state' });
    this.failure = el('p', { class: 'failed', role: 'alert' });
    this.form = el('form', { class: 'editor', hidden: true },
      this.editing.isAllowed && el('div', { class: 'card toolbar' }, this.state,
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
      isChanged && isBehind && el('span', { class: 'warning' }, `${newest.token || 'Somebody'} ` +
        `has saved version ${newest.version} meanwhile. Saving keeps their changes too.`));
  }

  async discard() {
    if (!await agrees('Discard your changes?', 'Discard')) return;
    this.draft.start(this.draft.base);
    this.failure.textContent = '';
    this.draw();
  }

  /** @param {unknown} error */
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
    return send('POST', siteRoute(this.check(), '/preview'), { site: this.draft.site, request });
  }

  async submit() {
    if (this.isSaving) return;
    this.isSaving = true;
    try {
      await (this.name ? this.save(this.name) : this.add());
    } catch (error) {
      this.failure.textContent = this.pointOut(error);
    }
    this.isSaving = false;
  }

  async add() {
    const name = this.check();
    await send('PUT', siteRoute(name), this.draft.site, unchangedSince(null)).catch(error => {
      throw isRefusal(error, 412)
        ? new Refusal(412, { detail: `There is a site named ${name}.`, field: 'name' }) : error;
    });
    this.draft.start(null);
    notify(`Added ${name}. Point its hosts at the surrogates.`);
    location.hash = address('sites', { name });
  }

  /**
   * @param {string} name
   * @returns {Promise<void>}
   */
  async save(name) {
    const { draft } = this;
    this.check();
    const latest = await readSite(name);
    const isBehind = latest && draft.base && latest.etag !== draft.base.etag;
    if (isBehind) {
      const merged = await rebase(/** @type {Stored} */ (draft.base), draft.site, latest);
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
    const site = JSON.parse(JSON.stringify(draft.site));
    if (!this.form.isConnected || !await agrees(`Save ${name}?`, 'Save',
      isBehind && `Somebody else saved version ${latest.version} meanwhile. Yours goes on top.`,
      ...latest ? describeChanges(changes)
        : ['It was deleted while you were editing. Saving adds it again.'])) return;
    try {
      await send('PUT', siteRoute(name), site, unchangedSince(latest));
    } catch (error) {
      if (isRefusal(error, 412)) return this.save(name);
      throw error;
    }
    draft.start(await readSite(name));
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
    const history = name && await ifPresent(get(siteRoute(name, '/versions')));
    this.newest = history ? history.versions[0] : undefined;
    const isStale = () => !this.isSaving && !draft.isChanged() &&
      (!draft.base || !this.newest || draft.base.version !== this.newest.version);
    const latest = name && isStale() && await readSite(name);
    const isReplaced = latest && isStale();
    if (isReplaced) draft.start(latest);
    if (name && !draft.base) return false;
    const isFirst = !this.presets;
    this.presets = presets;
    if (isFirst || isReplaced) this.draw();
    this.showState();
    return true;
  }
}

/** @param {Editor} editor */
function trial(editor) {
  const request = new RequestFields('request.', 'headers');
  const asking = question('Try it', async () => {
    const asked = request.read();
    try {
      const { verdict, present_verdict: present } = await editor.preview(asked);
      return [
        el('p', { class: 'result' }, el('code', {}, asked.url), ': ', verdict.summary),
        ...describePlan(verdict),
        present && present.summary !== verdict.summary && note(`As saved now: ${present.summary}`),
      ];
    } catch (error) {
      if (error instanceof Refusal && error.field.startsWith('request.')) throw error;
      return editor.pointOut(error) || 'Mend the site first: see the marked field.';
    }
  }, ...request.fields);
  editor.form.addEventListener('input', () => asking.classList.add('outdated'));
  asking.addEventListener('submit', () => asking.classList.remove('outdated'));
  return card('Try a URL', note('Against the site as it stands here. No origin is asked.'), asking);
}

/**
 * @param {string | null} name null to add a site
 * @returns {View}
 */
export function editor(name) {
  const own = new Editor(name);
  const absent = el('div');
  const root = el('div', { class: 'beside' }, own.form, may('previewSite') && trial(own));
  return {
    root: el('div', {}, absent, root),
    async refresh(get) {
      root.hidden = !await own.refresh(get);
      show(absent, root.hidden && absence(name || ''));
    },
  };
}
