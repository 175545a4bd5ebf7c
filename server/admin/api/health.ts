import { causeOf, type Log } from '../../../store/base/runtime.js';
import type { Inspection } from '../../../store/contract.js';
import type { Route } from '../route.js';

export function healthRoutes(store: Inspection, isReady: () => boolean, log: Log): Route[] {
  // Anyone may ask, so all who do at one time share one question to the store.
  let ping: Promise<boolean> | undefined;
  async function pingStore(): Promise<boolean> {
    const failure = await store.ping().then(() => undefined, causeOf);
    ping = undefined;
    if (failure !== undefined) log.summarise('Not ready: the store does not answer', { cause: failure });
    return failure === undefined;
  }
  return [
    // As in Seata, the status is 200 either way.
    { methods: ['GET'], path: '/health', access: 'open', handle: () => ({ body: isReady() ? 'ok' : 'not_ok' }) },
    {
      methods: ['GET'],
      path: '/ready',
      access: 'open',
      async handle() {
        if (!isReady()) return { status: 503, body: 'not serving' };
        ping ??= pingStore();
        return (await ping) ? { body: 'ok' } : { status: 503, body: 'the store does not answer' };
      },
    },
  ];
}
