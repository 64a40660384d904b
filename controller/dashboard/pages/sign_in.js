// Asks for a token, and keeps it if it may read.

import { forgetToken, get, isRefusal, keepToken } from '../core/api.js';
import { note } from '../parts/cards.js';
import { field, input } from '../parts/controls.js';
import { notify } from '../parts/dialogs.js';
import { el } from '../parts/dom.js';
import { FieldError } from '../parts/field_errors.js';
import { form } from '../parts/forms.js';

/** @param {() => void} done */
export function signIn(done) {
  const token = input({ name: 'token', type: 'password', required: true });

  async function check() {
    keepToken(token.value.trim());
    try {
      await get('/status');
    } catch (error) {
      forgetToken();
      throw isRefusal(error, 401) || isRefusal(error, 403)
        ? new FieldError(token, 'That is not an admin, edit or read token of this controller.')
        : error;
    }
    notify('');
    done();
    return '';
  }

  const root = el('section', { class: 'card sign-in' }, el('h1', {}, 'Sign in'),
    form('Sign in', check, field('Token', token)),
    note('Paste the token that you were given, or the contents of admin.token from the ',
      'controller’s state folder. The token is forgotten when this tab closes.'));
  return { root, token };
}
