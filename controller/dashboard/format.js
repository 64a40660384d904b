// Figures in human units.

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
export const size = orNone(bytes => scaled(bytes, 1024, ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB']));
export const bitRate = orNone(bits => scaled(bits, 1000, ['bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s']));
export const percent = orNone(ratio => `${(100 * ratio).toFixed(1)}%`);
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
  const date = new Date(instant);
  const time = date.toLocaleTimeString('en-GB');
  return date.toDateString() === new Date().toDateString()
    ? time
    : `${date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short' })} ${time.slice(0, 5)}`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export const several = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;
