// Figures, times and messages, as people read them.

const NONE = '–';

/**
 * @param {(value: number) => string} write
 * @returns {(value: Maybe) => string}
 */
const orNone = write => value => typeof value === 'number' ? write(value) : NONE;

/**
 * @param {number} value
 * @param {number} base
 * @param {string[]} units
 */
function scaled(value, base, units) {
  const power = Math.min(Math.floor(Math.log(Math.max(value, 1)) / Math.log(base)),
    units.length - 1);
  return `${(value / base ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

export const count = orNone(value => value.toLocaleString('en', { maximumFractionDigits: 1 }));

/** For where there is little room. */
export const roughCount = orNone(value => value < 1e7 ? count(value)
  : scaled(value, 1000, ['', 'thousand', 'million', 'billion', 'trillion']));

export const size = orNone(bytes => scaled(bytes, 1024, ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB']));
export const bitRate = orNone(bits => scaled(bits, 1000, ['bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s']));

/** Only none is 0%, and only all is 100%. */
export const percent = orNone(ratio => {
  if (ratio > 0 && ratio < 0.0005) return '<0.1%';
  return `${(100 * (ratio < 1 ? Math.min(ratio, 0.999) : ratio)).toFixed(1)}%`;
});

/** The API's figure is negative while the origins send more than clients get. */
export const offload = orNone(ratio => ratio < 0 ? 'none' : percent(ratio));

export const ratio = orNone(value => value.toFixed(3));
export const milliseconds = orNone(ms => `${ms.toFixed(ms && Math.abs(ms) < 1 ? 2 : 1)} ms`);

export const money = orNone(amount =>
  amount.toLocaleString('en', { minimumFractionDigits: 2, maximumFractionDigits: 6 }));

export const seconds = orNone(time => {
  if (time < 120) return `${time} s`;
  if (time < 7200) return `${Math.round(time / 60)} min`;
  return time < 172800 ? `${Math.round(time / 3600)} h` : `${Math.round(time / 86400)} d`;
});

/**
 * In the browser's time zone, with the date unless that is today's.
 * @param {string | number} instant
 */
export function moment(instant) {
  const [date, now] = [new Date(instant), new Date()];
  const time = date.toLocaleTimeString('en-GB');
  if (date.toDateString() === now.toDateString()) return time;
  const year = date.getFullYear() === now.getFullYear() ? undefined : 'numeric';
  return `${date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short', year })} ${
    time.slice(0, 5)}`;
}

/** @param {string} text the controller's, whose times are in UTC */
export const withLocalTimes = text =>
  text.replace(/(?<=^|\s)\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z/g, time => moment(time));

/** Any other first word may be a name, which has to keep its case. */
const OPENING = /^(?=(an?|another|cannot|give|has|is|its?|must|no|only|the|there|this) )./;

/** @param {string} text the controller's */
export const sentence = text => withLocalTimes(text)
  .replace(OPENING, letter => letter.toUpperCase()).replace(/(?<![.?])$/, '.');

/** @param {unknown} error */
export const message = error => sentence(error instanceof Error ? error.message : String(error));

/**
 * @param {number} number
 * @param {string} noun
 */
export const several = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

/**
 * @param {string[]} items
 * @param {number} [most]
 */
export const some = (items, most = 3) => items.slice(0, most).join(', ') +
  (items.length > most ? ` and ${count(items.length - most)} more` : '');
