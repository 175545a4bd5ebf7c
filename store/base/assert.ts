/** A rule that the promises rest on does not hold. That is a bug of ours: no input may lead to one. */
export class BrokenInvariant extends Error {}

/** Stays on in production. `rule` is fixed text, so a check that passes costs nothing but its condition. */
export function assert(condition: unknown, rule: string): asserts condition {
  if (!condition) throw new BrokenInvariant(`broken invariant: ${rule}`);
}
