// An RM joins its resource ids with commas, and does not escape the commas within an id. So a list cannot be split with
// certainty. But once a branch has named an id, it is plain whether a list holds it.

import { WireError } from '../../codec/wire-error.js';
import * as limits from './limits.js';

const HOST_AND_PORT = String.raw`(?:[\w.-]{1,253}|\[[\da-fA-F:]{2,45}\]):\d{1,5}`;
const URL_WITH_SEVERAL_HOSTS = String.raw`jdbc:[\w:]{1,64}//${HOST_AND_PORT}(?:,${HOST_AND_PORT}){1,64}/[^,]*`;
const RESOURCE_ID = new RegExp(`${URL_WITH_SEVERAL_HOSTS}|[^,]+`, 'g');

/** Splits at every comma but those between the `host:port` pairs of a JDBC URL. */
export function splitResourceIds(list: string): string[] {
  const ids: string[] = [];
  for (const [id] of list.matchAll(RESOURCE_ID)) {
    if (ids.push(id) > limits.RESOURCES_PER_CONNECTION_MAX) {
      throw new WireError('LIMIT', 'it named more resources than one connection may have');
    }
  }
  return ids;
}

export const listHolds = (list: string, resourceId: string): boolean => `,${list},`.includes(`,${resourceId},`);

/** The lists with a comma that one connection has sent, for finding ids in them that were split wrongly. */
export class ResourceLists {
  /** Oldest first, each with whether it was registered or unregistered. */
  private readonly lists = new Map<string, boolean>();
  private chars = 0;

  record(list: string, isRegistered: boolean): void {
    if (!list.includes(',')) return;
    if (!this.lists.delete(list)) this.chars += list.length;
    this.lists.set(list, isRegistered);
    for (const oldest of this.lists.keys()) {
      if (
        this.chars <= limits.RESOURCE_CHARS_PER_CONNECTION_MAX &&
        this.lists.size <= limits.RESOURCE_LISTS_PER_CONNECTION_MAX
      )
        break;
      this.lists.delete(oldest);
      this.chars -= oldest.length;
    }
  }

  /** Whether the last list that holds this id registered it. */
  hasRegistered(resourceId: string): boolean {
    return [...this.lists].findLast(([list]) => listHolds(list, resourceId))?.[1] ?? false;
  }
}
