// A site's certificates: the automatic ones, and one that was uploaded.

import { ifPresent, isRefusal, send, siteRoute } from '../core/api.js';
import * as format from '../core/format.js';
import { may } from '../core/session.js';
import { badge, card, facts, note, stack, warnings } from '../parts/cards.js';
import { field, input, textarea } from '../parts/controls.js';
import { actionButton, agrees } from '../parts/dialogs.js';
import { el, show } from '../parts/dom.js';
import { FieldError } from '../parts/field_errors.js';
import { form } from '../parts/forms.js';
import { table } from '../parts/tables.js';
import { absence } from './summary.js';

/** @param {string} [time] */
const when = time => time ? format.moment(time) : '–';

/** @type {Column<AcmeHost>[]} */
const HOST_COLUMNS = [
  { title: 'Host', cell: row => row.host },
  { title: 'State', cell: row => badge(row.state) },
  { title: 'Expires', cell: row => when(row.expires) },
  { title: 'Next attempt', cell: row => when(row.next_attempt || row.renews) },
  { title: 'Remark', cell: row => format.withLocalTimes(row.error || '–'), kind: 'long' },
];

/**
 * @param {string} site
 * @param {boolean} acme
 */
async function setAcme(site, acme) {
  if (!acme && !await agrees(`Turn off automatic certificates for ${site}?`, 'Turn off',
    'Its certificates serve until they expire, and are not renewed.')) return '';
  await send('PATCH', siteRoute(site), { acme: acme || null });
  return `Automatic certificates are ${acme ? 'on' : 'off'} for ${site}.`;
}

/**
 * @param {Page} page
 * @param {string} site
 * @param {Acme} state
 */
function describeAutomatic(page, site, { acme, hosts }) {
  const renew = async () => {
    await send('POST', siteRoute(site, '/acme/renew'), {});
    return `The failed hosts of ${site} are being tried again.`;
  };
  return [
    note(acme ? 'Each host gets a certificate, once its DNS points at the surrogates.'
      : 'They are off for this site.'),
    table('Hosts', HOST_COLUMNS, hosts),
    el('p', { class: 'buttons', 'data-key': String(acme) },
      may('patchSite') && actionButton(page, acme ? 'Turn off' : 'Turn on',
        'automatic certificates', () => setAcme(site, !acme)),
      acme && may('renewCertificates') && hosts.some(host => host.state === 'failed') &&
        actionButton(page, 'Try again', 'for the failed hosts', renew)),
  ];
}

/** @param {string} site */
async function remove(site) {
  if (!await agrees(`Delete the certificate of ${site}?`, 'Delete',
    'Its key is deleted too. Hosts without an automatic certificate lose HTTPS.')) return '';
  await send('DELETE', siteRoute(site, '/certificate'));
  return `The certificate of ${site} is deleted.`;
}

/**
 * @param {Page} page
 * @param {string} site
 * @param {Certificate} certificate
 */
const describeUploaded = (page, site, { names, issuer, expires, ...rest }) => [
  facts([['Names', names.join(', ')], ['Issuer', issuer], ['Expires', when(expires)]]),
  ...warnings(rest.warnings),
  may('deleteCertificate') &&
    el('p', {}, actionButton(page, 'Delete', 'the certificate', () => remove(site))),
];

/**
 * PEM text, which can be pasted or taken from a file.
 * @param {string} name
 * @param {string} label
 * @param {string} hint
 */
function pemField(name, label, hint) {
  const text = textarea({ name, rows: 3, required: name === 'certificate' });
  const file = input({ type: 'file', 'aria-label': `${label} from a file` });
  file.onchange = async () => {
    if (file.files && file.files.length) text.value = await file.files[0].text();
  };
  const root = field(label, text, hint);
  root.append(file);
  return { root, text };
}

/**
 * @param {Page} page
 * @param {string} site
 */
function uploading(page, site) {
  const chain = pemField('certificate', 'Certificate', 'PEM, with its chain');
  const key = pemField('key', 'Private key', 'Leave it empty if the certificate’s file has it');
  const root = form('Upload', async () => {
    const certificate = chain.text.value;
    await send('PUT', siteRoute(site, '/certificate'),
      { certificate, key: key.text.value.trim() || certificate }).catch(error => {
      if (!isRefusal(error, 400)) throw error;
      throw new FieldError((/\bkey\b/.test(error.message) ? key : chain).text, error.reason);
    });
    root.reset();
    page.refresh();
    return `The surrogates are getting the certificate of ${site}.`;
  }, chain.root, key.root);
  return root;
}

/**
 * @param {Page} page
 * @param {string} site
 * @returns {View}
 */
export function certificates(page, site) {
  const [automatic, uploaded, absent] = [el('div'), el('div'), el('div')];
  const cards = stack(card('Automatic certificates', automatic),
    card('Your own certificate', uploaded, may('putCertificate') && uploading(page, site)));

  /** @param {Get} get */
  async function refresh(get) {
    /** @type {[Acme | null, Certificate | null]} */
    const [acme, certificate] = await Promise.all([ifPresent(get(siteRoute(site, '/acme'))),
      ifPresent(get(siteRoute(site, '/certificate')))]);
    cards.hidden = !acme;
    show(absent, !acme && absence(site));
    show(automatic, ...acme ? describeAutomatic(page, site, acme) : []);
    show(uploaded, ...certificate && !certificate.acme
      ? describeUploaded(page, site, certificate) : [note('None has been uploaded.')]);
  }

  return { root: el('div', {}, absent, cards), refresh };
}
