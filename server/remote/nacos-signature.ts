// Hosted Nacos (Alibaba Cloud's MSE) admits requests signed with an access key. Its two services sign differently.

import { createHmac } from 'node:crypto';
import type { Root } from '../config/settings/remote.js';
import type { Call } from './http-servers.js';

export interface AccessKey {
  readonly id: string;
  readonly secret: string;
}

/** `resource` is `<namespace>+<group>` for an entry of the centre, and `<group>@@<service>` for the registry. */
export function signed(call: Call, root: Root, resource: string, { id, secret }: AccessKey): Call {
  const sign = (text: string): string => createHmac('sha1', secret).update(text).digest('base64');
  const timestamp = Date.now();
  if (root === 'registry') {
    const data = `${timestamp}@@${resource}`;
    return { ...call, query: { ...call.query, ak: id, data, signature: sign(data) } };
  }
  const headers = { 'Spas-AccessKey': id, Timestamp: timestamp, 'Spas-Signature': sign(`${resource}+${timestamp}`) };
  return { ...call, headers: () => headers };
}
