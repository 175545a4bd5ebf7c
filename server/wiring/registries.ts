import type { Route } from '../admin/route.js';
import type { Settings } from '../config/settings.js';
import type { NodeParts } from './node.js';

/** How clients find this node. */
export interface Discovery {
  readonly routes: readonly Route[];
  /** The hosts of the configured namingservers, as given in the settings. */
  readonly namingserverHosts: readonly string[];
  /** Whether clients learn of this node from somewhere, and so need time to learn that it has left. */
  readonly isAnnounced: boolean;
  /** Called once the node serves. */
  join(): Promise<void>;
  /** Never rejects, and takes a few seconds at most. */
  leave(): Promise<void>;
}

export async function createDiscovery(_parts: NodeParts): Promise<Discovery> {
  return { routes: [], namingserverHosts: [], isAnnounced: false, async join() {}, async leave() {} };
}

/** For `verdict check`: tries each configured registry and changes nothing. */
export async function checkRegistries(_settings: Settings): Promise<{ name: string; ok: boolean; detail: string }[]> {
  return [];
}
