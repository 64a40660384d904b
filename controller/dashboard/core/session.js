// Who has signed in, and what that token may do.

/** @type {Identity | null} */
let identity = null;

export const whoami = () => identity;

/** @param {Get} get */
export async function learnIdentity(get) {
  identity = await get('/whoami');
}

export function forgetIdentity() {
  identity = null;
}

/** @param {string} operation an operationId of the OpenAPI description */
export const may = operation => identity !== null && identity.operations.includes(operation);

/** Whether the token reaches only some sites. */
export const isTenant = () => identity !== null && identity.sites !== null;
