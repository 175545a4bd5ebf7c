import type { Clock } from '../../store/base/runtime.js';
import type { Member } from '../../store/contract.js';
import { BadRequest, failure, type HttpReply, type HttpRequest, type Route } from '../admin/route.js';
import type { ExternalEndpoint } from './external.js';
import type { Membership } from './membership.js';
import { addressOf } from './registry.js';

/** Seata's default. A client gives up after 30 s. */
const WATCH_MS = 28_000;
const WATCH_MS_MAX = 120_000;
/** A client asks at least every 30 s, though not always the same node. */
const REMEMBERED_MS = 600_000;

interface Options {
  readonly self: Member;
  /** Anything but `raft`, so that clients balance over the nodes and look for no leader. */
  readonly storeMode: string;
  readonly external: readonly ExternalEndpoint[];
}

/** The body is `<group>=<term>`, or the same in JSON. All groups are one cluster here, so any term will do. */
function termOf({ body }: HttpRequest): number | undefined {
  const [, term] = /^(?:[^=]*=|\s*\{\s*"[^"]*"\s*:\s*"?)(-?\d+)/.exec(body) ?? [];
  return term === undefined ? undefined : Number(term);
}

/** What clients with `registry.type=raft` ask of a node. */
export class RaftClients {
  readonly routes: readonly Route[] = [
    { methods: ['GET'], path: '/metadata/v1/cluster', access: 'open', handle: (request) => this.describe(request) },
    { methods: ['POST'], path: '/metadata/v1/watch', access: 'open', handle: (request) => this.watch(request) },
  ];
  private askedAtMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly membership: Membership,
    private readonly clock: Clock,
    private readonly options: Options,
  ) {}

  /** Whether one has asked lately. */
  get arePresent(): boolean {
    return this.clock.elapsed() - this.askedAtMs < REMEMBERED_MS;
  }

  private async describe({ parameters }: HttpRequest): Promise<HttpReply> {
    this.askedAtMs = this.clock.elapsed();
    const { members, term } = await this.membership.current();
    const group = parameters.get('group') || 'default';
    // Only the fields of 2.0.0: that client fails on any other, even an address's `protocol`.
    const nodes = members.map((member) => ({
      control: { host: member.host, port: member.port },
      transaction: { host: member.host, port: member.port },
      group,
      role: 'MEMBER',
      metadata: { external: this.externalOf(member) },
    }));
    return { body: { nodes, storeMode: this.options.storeMode, term } };
  }

  /** A client with `registry.preferredNetworks` chooses among these alone. */
  private externalOf(member: Member): ExternalEndpoint[] {
    const { self, external } = this.options;
    const advertised = { host: member.host, controlPort: member.port, transactionPort: member.port };
    return addressOf(member) === addressOf(self) ? [...external, advertised] : [advertised];
  }

  private async watch(request: HttpRequest): Promise<HttpReply> {
    const term = termOf(request);
    const timeoutMs = Number(request.parameters.get('timeout') || WATCH_MS);
    if (term === undefined) throw new BadRequest('the body must be <group>=<term>');
    if (!(timeoutMs >= 0)) throw new BadRequest('timeout must be a number of ms');
    this.askedAtMs = this.clock.elapsed();
    const result = await this.membership.watch(term, Math.min(timeoutMs, WATCH_MS_MAX), request.signal);
    if (result === 'full') return failure('too many clients are watching this node', '503', 503);
    return { status: result === 'changed' ? 200 : 304 };
  }
}
