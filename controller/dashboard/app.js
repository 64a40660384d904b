// Shows the page that the address names, and keeps it fresh.

import { accounts } from './accounts.js';
import { forgetToken, hasToken, isRefusal, keepToken, messageOf } from './api.js';
import { content } from './content.js';
import { el, show } from './dom.js';
import * as format from './format.js';
import { overview } from './overview.js';
import { placements } from './placements.js';
import { purges } from './purges.js';
import { signIn } from './sign_in.js';
import { sites } from './sites.js';
import { surrogates } from './surrogates.js';

/** @type {[string, string, (page: Page) => View][]} */
const PAGES = [
  ['#/', 'Overview', overview],
  ['#/surrogates', 'Surrogates', surrogates],
  ['#/sites', 'Sites', sites],
  ['#/content', 'Content', content],
  ['#/placements', 'Placements', placements],
  ['#/purges', 'Purges', purges],
  ['#/accounts', 'Accounts', accounts],
];
const THEMES = ['system', 'light', 'dark'];
const THEME = 'surrogate-theme';
const REFRESH_MS = 2000;

/** A large fleet is asked less often, so that a tab takes a tenth of a thread at most. */
const REST_PER_WORK = 9;

/** @param {string} id */
const part = id => /** @type {HTMLElement} */ (document.getElementById(id));

/** Runs a view's refreshes one at a time, so that an old reply never follows a newer one. */
class Pulse {
  /** @param {() => Promise<void>} refresh */
  constructor(refresh) {
    this.refresh = refresh;
    this.timer = 0;
    this.isRunning = false;
    this.isWanted = false;
    this.isStopped = false;
    this.freshAt = 0;
  }

  async beat() {
    clearTimeout(this.timer);
    this.isWanted = true;
    if (this.isRunning || this.isStopped || document.hidden) return;
    this.isRunning = true;
    this.isWanted = false;
    const start = Date.now();
    const failure = await this.refresh().catch(error => error);
    this.isRunning = false;
    if (this.isStopped) return;
    const rest = failure ? REFRESH_MS : Math.max(REFRESH_MS, REST_PER_WORK * (Date.now() - start));
    this.timer = setTimeout(() => this.beat(), this.isWanted ? 0 : rest);
    this.tell(failure);
  }

  /** @param {unknown} failure */
  tell(failure) {
    if (!failure) this.freshAt = Date.now();
    const age = this.freshAt ? ` What you see is from ${format.moment(this.freshAt)}.` : '';
    show(part('trouble'), Boolean(failure) && el('p', {}, messageOf(failure) + age));
    if (!isRefusal(failure, 401)) return;
    signOut();
    show(part('trouble'), el('p', {}, 'That token is not valid, or no longer.'));
  }

  stop() {
    this.isStopped = true;
    clearTimeout(this.timer);
  }
}

let pulse = new Pulse(async () => {});

function showSignIn() {
  const { root, token } = signIn(() => showPage(true));
  document.title = 'Sign in · Surrogate';
  part('main').replaceChildren(root);
  token.focus();
}

/** @param {boolean} takesFocus */
function showPage(takesFocus) {
  const [place, search] = location.hash.split(/\?(.*)/);
  const [address, title, create] = PAGES.find(row => row[0] === place) || PAGES[0];
  const query = new URLSearchParams(search);
  const remember = () => history.replaceState(null, '', `${address}?${query}`.replace(/\?$/, ''));
  // An address may bring a token. What follows "#" is never sent, and it leaves the history here.
  const token = query.get('token');
  query.delete('token');
  if (token) keepToken(token);
  remember();

  pulse.stop();
  document.querySelectorAll('dialog').forEach(dialog => dialog.close());
  show(part('trouble'));
  show(part('pages'), ...(hasToken() ? PAGES : []).map(([href, text]) =>
    el('a', { href, 'aria-current': href === address && 'page' }, text)));
  part('sign-out').hidden = !hasToken();
  if (!hasToken()) {
    showSignIn();
    return;
  }
  const own = new Pulse(() => view.refresh());
  const view = create({
    query,
    refresh: () => own.beat(),
    choose(name, value) {
      query.set(name, value);
      remember();
      own.beat();
    },
  });
  const heading = el('h1', { tabindex: -1, class: 'unseen' }, title);
  document.title = `${title} · Surrogate`;
  part('main').replaceChildren(heading, view.root);
  if (takesFocus) heading.focus();
  pulse = own;
  pulse.beat();
}

function signOut() {
  forgetToken();
  showPage(true);
}

/** @param {string} theme */
function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  part('theme').textContent = `Theme: ${theme}`;
  part('theme').onclick = () => setTheme(THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length]);
  localStorage.setItem(THEME, theme);
}

setTheme(localStorage.getItem(THEME) || THEMES[0]);
part('sign-out').onclick = signOut;
window.addEventListener('hashchange', () => showPage(true));
document.addEventListener('visibilitychange', () => pulse.beat());
showPage(false);
