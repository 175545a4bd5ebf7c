import { ConfigError, list } from '../config/setting.js';
import type { Settings } from '../config/settings.js';

/** Another address of this node, for clients in another network. */
export interface ExternalEndpoint {
  readonly host: string;
  readonly controlPort: number;
  readonly transactionPort: number;
}

function parse(item: string): ExternalEndpoint {
  const [, host, control, transaction] = /^([^:]+):(\d{1,5}):(\d{1,5})$/.exec(item) ?? [];
  if (host === undefined) {
    const expected = 'expected host:controlPort:transactionPort';
    throw new ConfigError(`registry.metadata.external: ${JSON.stringify(item)} is not valid; ${expected}`);
  }
  return { host, controlPort: Number(control), transactionPort: Number(transaction) };
}

export const externalEndpoints = ({ metadata }: Settings['registry']): ExternalEndpoint[] =>
  (list.parse(metadata.external ?? '') ?? []).map(parse);
