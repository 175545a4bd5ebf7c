import { causeOf, type Log } from '../../../store/base/runtime.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Inspection } from '../../../store/contract.js';
import { BadRequest, type Route } from '../route.js';

/** Whether the store takes writes. Anyone may ask, so all who do at one time share one question to it. */
export class StoreWatch {
  private ping: Promise<string | null> | undefined;

  constructor(
    private readonly store: Inspection,
    private readonly log: Log,
  ) {}

  /** Null if there is none. */
  problem(): Promise<string | null> {
    this.ping ??= this.store
      .ping()
      .then(
        () => null,
        (error) => {
          this.log.summarise('Not ready: the store does not answer', { cause: causeOf(error) });
          return maskSecrets(causeOf(error)) || 'no answer';
        },
      )
      .finally(() => {
        this.ping = undefined;
      });
    return this.ping;
  }

  /** A driver's error says little to an operator. If the store is the cause, the route now says so, and what it means. */
  explaining(route: Route): Route {
    const handle: Route['handle'] = async (request) => {
      try {
        return await route.handle(request);
      } catch (error) {
        const problem = error instanceof BadRequest ? null : await this.problem();
        if (problem === null) throw error;
        throw new Error(
          `the store is down (${problem}). Until it is back, no transaction can begin or end through this node, and ` +
            'nothing can be repaired. Stored transactions keep their rows, and then carry on by themselves',
        );
      }
    };
    return { ...route, handle };
  }
}

export const healthRoutes = (storeWatch: StoreWatch, isReady: () => boolean): Route[] => [
  // As in Seata, the status is 200 either way.
  { methods: ['GET'], path: '/health', access: 'open', handle: () => ({ body: isReady() ? 'ok' : 'not_ok' }) },
  {
    methods: ['GET'],
    path: '/ready',
    access: 'open',
    async handle() {
      if (!isReady()) return { status: 503, body: 'not serving' };
      return (await storeWatch.problem()) === null
        ? { body: 'ok' }
        : { status: 503, body: 'the store does not answer' };
    },
  },
];
