import { lookup } from 'node:dns/promises';
import { BlockList, isIP, isIPv6 } from 'node:net';
import type { Arrival } from '../http/router.js';

const RESOLVED_FOR_MS = 10_000;

const bare = (host: string): string => host.replace(/^\[(.*)\]$/, '$1').toLowerCase();
const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');

async function resolveAll(hosts: readonly string[]): Promise<BlockList> {
  const addresses = new BlockList();
  const found = await Promise.all(hosts.map((host) => lookup(bare(host), { all: true }).catch(() => [])));
  for (const { address } of found.flat()) addresses.addAddress(address, familyOf(address));
  return addresses;
}

/** Recognises the configured namingservers. They send no credentials, so their address has to do. */
export class Namingservers {
  private addresses: Promise<BlockList> | undefined;
  private staleAtMs = 0;

  constructor(
    private readonly hosts: readonly string[],
    private readonly advertisedHost: string,
  ) {}

  async sent({ headers, peerHost }: Arrival): Promise<boolean> {
    if (this.hosts.length === 0 || !this.isOwnName(headers.host ?? '')) return false;
    if (this.addresses === undefined || performance.now() > this.staleAtMs) {
      this.staleAtMs = Number.POSITIVE_INFINITY; // One look-up at a time: they share threads with the disk.
      this.addresses = resolveAll(this.hosts).finally(() => {
        this.staleAtMs = performance.now() + RESOLVED_FOR_MS;
      });
    }
    return (await this.addresses).check(peerHost, familyOf(peerHost));
  }

  /** A site can point its own name at this node, and a browser then treats the two as one origin. */
  private isOwnName(hostHeader: string): boolean {
    const name = bare(hostHeader.replace(/:\d+$/, ''));
    return isIP(name) !== 0 || name === bare(this.advertisedHost);
  }
}
