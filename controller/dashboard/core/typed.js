// Reads what people type or paste.

/** @param {string} text */
export const words = text => text.split(/[\s,]+/).filter(Boolean);

/** @param {string} text */
export const lines = text => text.split('\n').map(line => line.trim()).filter(Boolean);

/**
 * A list of paths or URLs. A comma or a semicolon separates only before a space or at the end,
 * since a URL may have one.
 * @param {string} text
 */
export function paths(text) {
  const items = text.split(/[,;]?(?:\s+|$)/).filter(Boolean);
  const odd = items.findIndex(item => !/^(\/|https?:\/\/)/i.test(item));
  if (odd < 0) return items;
  throw new Error(`“${items[odd]}” starts with neither / nor https://${
    odd ? '. If it belongs to the path before it, write the space as %20' : ''}`);
}

/**
 * A list of patterns for paths. They may have spaces and commas, but each starts with / or *.
 * @param {string} text
 */
export const patterns = text => lines(text)
  .flatMap(line => line.replace(/[,;]$/, '').split(/(?:[,;]\s*|\s+)(?=[/*])/)).filter(Boolean);

/**
 * A path, or a part of one, as browsers send it.
 * @param {string} text
 */
export const escapedPath = text => text.replace(/[^!-~]+/g, encodeURI);

/**
 * A list of host names, of which each may have been pasted as a URL. The controller takes care of
 * capitals, final dots and international names.
 * @param {string} text
 */
export function hosts(text) {
  return lines(text.replace(/[,;]/g, '\n')).flatMap(piece => {
    const names = piece.split(/\s+/).map(name => name.replace(/^https?:\/\/|\/$/gi, ''));
    if (names.length > 1 && !names.every(name => /^[^.]+[.。][^.]|^\*$/.test(name))) {
      throw new Error(`“${piece}” has a space, which no host name has. Put commas between names`);
    }
    return names;
  });
}

/**
 * "10 minutes" as the API's "10m". A bare number is of seconds.
 * @param {string} text
 */
export function time(text) {
  const [, number, unit] = text.trim().match(
    /^([\d.]+)\s*(ms|s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?|)$/i) || [];
  if (!number) return text.trim();
  return number + (unit.toLowerCase() === 'ms' ? 'ms' : (unit[0] || 's').toLowerCase());
}

/**
 * The name of a site, a surrogate or a token.
 * @param {string} text
 */
export function name(text) {
  if (/^[a-z0-9][\w.-]{0,62}$/i.test(text.trim())) return text.trim();
  throw new Error('A name has up to 63 letters from a to z, digits, dots, dashes and ' +
    'underscores, and starts with a letter or a digit');
}
