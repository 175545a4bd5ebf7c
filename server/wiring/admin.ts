import type { Protocol } from '../rpc/listener.js';
import type { NodeParts } from './node.js';
import type { Discovery } from './registries.js';

export interface Admin {
  /** HTTP on the service port. */
  readonly protocols: readonly Protocol[];
  /** False until the node serves, and again from SIGTERM on. */
  setReady(ready: boolean): void;
  close(): void;
}

export async function startAdmin(_parts: NodeParts, _discovery: Discovery): Promise<Admin> {
  return { protocols: [], setReady() {}, close() {} };
}
