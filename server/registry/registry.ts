import type { Member } from '../../store/contract.js';
import type { Settings } from '../config/settings.js';

/** One place where this node is listed. `renew` and `leave` are never called while either is under way. */
export interface Registry {
  /** For the operator, without secrets. */
  readonly name: string;
  /** How long after a successful `renew` the next is due. */
  readonly periodMs: number;
  /** Set for a namingserver, which calls this node back from there. */
  readonly callsFrom?: readonly string[];
  /** Why clients may miss this node although it is listed, and what to do. Known after `renew` or `check`. */
  readonly warning?: string | undefined;
  /** Makes sure that the node is listed, whatever has happened to the registry since the last call. */
  renew(): Promise<void>;
  /** Unlists the node and lets go of connections. */
  leave(): Promise<void>;
  /** Rejects if the registry cannot be reached or refuses us. Writes nothing, and leaves no connection open. */
  check(): Promise<void>;
}

export const addressOf = ({ host, port }: Member): string => `${host}:${port}`;

export interface RegistryContext {
  readonly settings: Settings['registry'];
  /** The advertised address, to be used exactly as it is. */
  readonly self: Member;
  /** The transaction groups that are mapped to this cluster in the namingserver's scope. */
  mappedGroups(): Promise<readonly string[]>;
}
