// Shows the page that the address names, and says so when what it shows is old.

import { forgetToken, hasToken, isRefusal, keepToken } from './core/api.js';
import * as format from './core/format.js';
import { Pulse } from './core/pulse.js';
import { forgetIdentity, learnIdentity, may, whoami } from './core/session.js';
import { accounts } from './pages/accounts.js';
import { audit } from './pages/audit.js';
import { content } from './pages/content.js';
import { overview } from './pages/overview.js';
import { placements } from './pages/placements.js';
import { prefetches } from './pages/prefetches.js';
import { purges } from './pages/purges.js';
import { requests } from './pages/requests.js';
import { signIn } from './pages/sign_in.js';
import { sites } from './pages/sites.js';
import { surrogates } from './pages/surrogates.js';
import { tokens } from './pages/tokens.js';
import { address, note } from './parts/cards.js';
import { notify } from './parts/dialogs.js';
import { el, show } from './parts/dom.js';

/** @type {[string, string, string, (page: Page) => View][]} with the operation that each needs */
const PAGES = [
  ['', 'Overview', 'getStatus', overview],
  ['sites', 'Sites', 'listSites', sites],
  ['requests', 'Requests', 'searchLogs', requests],
  ['content', 'Content', 'listTopObjects', content],
  ['purges', 'Purges', 'listPurges', purges],
  ['prefetches', 'Prefetches', 'listPrefetches', prefetches],
  ['surrogates', 'Surrogates', 'listSurrogates', surrogates],
  ['placements', 'Placements', 'listPlacements', placements],
  ['accounts', 'Accounts', 'getAccounts', accounts],
  ['tokens', 'Tokens', 'listTokens', tokens],
  ['audit', 'Audit', 'listAudit', audit],
];
const THEMES = ['system', 'light', 'dark'];
const THEME = 'surrogate-theme';

/** @param {string} id */
const part = id => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {Pulse | null} */
let pulse = null;

/** @param {Lag} lag */
function describeLag({ failure, freshAt, isMismatched }) {
  const cause = failure ? format.message(failure) : 'The controller is slow to answer.';
  return cause + (freshAt ? ` What you see is from ${format.moment(freshAt)}${
    isMismatched ? ', and not for your latest choice' : ''}.` : '');
}

/**
 * @param {View} view
 * @param {Lag | null} lag
 */
function tellLag(view, lag) {
  if (lag && isRefusal(lag.failure, 401)) {
    leave();
    notify('That token is not valid, or no longer.', true);
    return;
  }
  show(part('trouble'), lag && el('p', { class: 'bad' }, describeLag(lag)));
  part('main').classList.toggle('old', lag !== null);
  if (view.markOld) view.markOld(lag !== null);
}

/**
 * @param {string} title
 * @param {View} view
 */
function present(title, view) {
  const heading = el('h1', { tabindex: -1, class: 'unseen' }, title);
  document.title = `${title} · Surrogate`;
  part('main').replaceChildren(heading, view.root);
  const own = new Pulse(get => view.refresh(get), lag => tellLag(view, lag));
  pulse = own;
  own.wake();
  return { heading, own };
}

/** @param {string} place */
function showFrame(place) {
  const identity = whoami();
  if (pulse) pulse.stop();
  pulse = null;
  document.querySelectorAll('dialog').forEach(dialog => dialog.close());
  part('main').classList.remove('old');
  show(part('trouble'));
  show(part('pages'), ...PAGES.filter(([, , operation]) => may(operation)).map(([one, text]) =>
    el('a', { href: address(one, {}), 'aria-current': one === place && 'page' }, text)));
  show(part('who'), identity && `${identity.name} (${identity.role})`);
  part('sign-out').hidden = !hasToken();
}

function showSignIn() {
  const { root, token } = signIn(() => showPage(true));
  document.title = 'Sign in · Surrogate';
  part('main').replaceChildren(root);
  token.focus();
}

/** @param {boolean} takesFocus */
function showPage(takesFocus) {
  const [named, search] = location.hash.slice('#/'.length).split(/\?(.*)/);
  const [place, title, operation, create] = PAGES.find(row => row[0] === named) || PAGES[0];
  const query = new URLSearchParams(search);
  const remember = () =>
    history.replaceState(history.state, '', address(place, Object.fromEntries(query)));
  // An address may bring a token. What follows "#" is never sent, and it leaves the history here.
  const token = query.get('token');
  query.delete('token');
  if (token) {
    keepToken(token);
    forgetIdentity();
    notify('');
  }
  remember();

  showFrame(place);
  if (!hasToken()) return showSignIn();
  if (!whoami()) {
    present('Signing in',
      { root: el('div'), refresh: get => learnIdentity(get).then(() => showPage(takesFocus)) });
    return;
  }
  /** @type {Page} */
  const page = {
    query,
    refresh: hasNewFilter => shown.own.wake(hasNewFilter),
    isShown: () => pulse === shown.own,
    choose(name, value) {
      query.set(name, value);
      remember();
      shown.own.wake(true);
    },
  };
  const shown = present(title, may(operation) ? create(page)
    : { root: note('Your token cannot see this page.'), refresh: async () => {} });
  if (takesFocus) shown.heading.focus();
}

/** Unsaved changes stay, for whoever signs in again with a token that works. */
function leave() {
  forgetToken();
  forgetIdentity();
  showPage(true);
}

function signOut() {
  sessionStorage.clear();
  history.replaceState(null, '', '#/');
  notify('');
  leave();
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
document.addEventListener('visibilitychange', () => pulse && pulse.wake());
showPage(false);
