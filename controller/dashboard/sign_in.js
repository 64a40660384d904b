// Asks for a token, and keeps it if it may read.

import { forgetToken, get, isRefusal, keepToken } from './api.js';
import { el } from './dom.js';
import { field, form, input } from './forms.js';
import { note } from './parts.js';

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
        ? new Error('That is not an admin or a read token of this controller.')
        : error;
    }
    done();
    return '';
  }

  const root = el('section', { class: 'card sign-in' }, el('h1', {}, 'Sign in'),
    form('Sign in', check, field('Token', token)),
    note('Paste the contents of admin.token, from the controller’s state folder. ',
      'The token is forgotten when this tab closes.'));
  return { root, token };
}
