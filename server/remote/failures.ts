// The two failures of a registry or config centre that callers treat apart from the rest.

/** The server is down, busy or starting, so the same request may succeed later. */
export class Unavailable extends Error {}

/** The server turned down the credentials, or their right to this request. */
export class Denied extends Error {}
