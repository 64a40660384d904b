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
  const odd = items.find(item => !/^(\/|https?:\/\/)/i.test(item));
  if (odd) {
    throw new Error(`“${odd}” starts with neither / nor https://. If it belongs to the path ` +
      'before it, write the space as %20');
  }
  return items;
}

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

/**
 * An international name as it is stored, to search for. Other text stays as it is.
 * @param {string} text
 */
export function storedHost(text) {
  try {
    return /[^ -~]/.test(text) ? new URL(`http://${text}`).hostname : text;
  } catch (_) {
    return text;
  }
}
