// Tries a URL against a site that is being edited.

import { Refusal } from '../core/api.js';
import { card, note } from '../parts/cards.js';
import { el } from '../parts/dom.js';
import { question } from '../parts/forms.js';
import { RequestFields, describePlan } from '../parts/plans.js';

export class Trial {
  /**
   * @param {(request: object) => Promise<Preview>} preview
   * @param {(error: unknown) => string} pointOut shows a fault of the site at its field
   */
  constructor(preview, pointOut) {
    this.request = new RequestFields('request.', 'headers');
    this.stale = el('p', { class: 'warning', hidden: true }, 'The site has changed. Try it again.');
    this.form = question('Try it', async () => {
      const asked = this.request.read();
      this.stale.hidden = true;
      try {
        const { verdict, present_verdict: saved } = await preview(asked);
        return [
          el('p', { class: 'result' }, el('code', {}, asked.url), ': ', verdict.summary),
          ...describePlan(verdict),
          saved && saved.summary !== verdict.summary && note(`As saved now: ${saved.summary}`),
        ];
      } catch (error) {
        if (error instanceof Refusal && error.field.startsWith('request.')) throw error;
        return pointOut(error) || 'Mend the site first: see the marked field.';
      }
    }, ...this.request.fields);
    this.root = card('Try a URL', note('Against the site as it stands here. No origin is asked.'),
      this.stale, this.form);
  }

  outdate() {
    this.stale.hidden = !this.form.querySelector('.outcome > *');
  }

  focus() {
    this.request.url.focus();
  }
}
