import type { Member } from '../../store/contract.js';
import { ConfigError } from '../config/setting.js';

/** A node as Seata's own discovery describes it. One port serves both. */
export const endpointsOf = ({ host, port }: Member) => ({
  control: { host, port, protocol: 'http' },
  transaction: { host, port, protocol: 'netty' },
});

export interface ExternalEndpoint {
  readonly host: string;
  readonly controlPort: number;
  readonly transactionPort: number;
}

export function parseExternal(item: string): ExternalEndpoint {
  const [, host, control, transaction] = /^([^:]+):(\d{1,5}):(\d{1,5})$/.exec(item) ?? [];
  if (host === undefined) {
    const expected = 'expected host:controlPort:transactionPort';
    throw new ConfigError(`registry.metadata.external: ${JSON.stringify(item)} is not valid; ${expected}`);
  }
  return { host, controlPort: Number(control), transactionPort: Number(transaction) };
}
