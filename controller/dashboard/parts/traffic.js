// The figures of the accounts, as tiles and as columns.

import * as format from '../core/format.js';
import { isTenant } from '../core/session.js';
import { tiles } from './cards.js';
import { numbers } from './tables.js';

/**
 * @param {Partial<Figures>} figures
 * @param {string} kind such as "5xx"
 */
export function statusShare({ statuses = {} }, kind) {
  const all = Object.values(statuses).reduce((sum, count) => sum + count, 0);
  return all ? (statuses[kind] || 0) / all : null;
}

/** @param {Figures} total */
function describeSaving({ client_bytes: served, origin_bytes: fetched }) {
  return fetched > served ? `origins sent ${format.size(fetched)}, counting pushes`
    : `${format.size(served - fetched)} saved`;
}

/** @param {Figures} total */
export const trafficTiles = total => tiles([
  ['Requests', format.roughCount(total.requests), `${format.size(total.client_bytes)} served`],
  ['Hit ratio', format.percent(total.hit_ratio),
    `${format.percent(total.byte_hit_ratio)} of the bytes`],
  ['Origin offload', format.offload(total.origin_offload), describeSaving(total)],
  ['Server errors', format.percent(statusShare(total, '5xx')),
    `5xx, beside ${format.percent(statusShare(total, '4xx'))} 4xx`],
  ['Response time', format.milliseconds(total.mean_response_ms), 'mean, at the surrogate'],
  ['Utility', format.ratio(total.utility), '0.5 is a plain relay'],
]);

/** @returns {(Column<Figures> | false)[]} */
export const trafficColumns = () => [
  numbers('Requests', row => row.requests, format.count),
  numbers('Hits', row => row.hit_ratio, format.percent),
  numbers('Byte hits', row => row.byte_hit_ratio, format.percent),
  numbers('4xx', row => statusShare(row, '4xx'), format.percent),
  numbers('5xx', row => statusShare(row, '5xx'), format.percent),
  numbers('Response', row => row.mean_response_ms, format.milliseconds),
  numbers('Uploaded', row => row.uploaded_bytes, format.size),
  numbers('Downloaded', row => row.downloaded_bytes, format.size),
  !isTenant() && numbers('Utility', row => row.utility, format.ratio),
];
