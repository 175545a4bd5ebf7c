import { isIPv6 } from 'node:net';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import type { Settings } from './settings.js';

type Interfaces = () => NodeJS.Dict<NetworkInterfaceInfo[]>;
type Choice = Partial<Pick<Settings['node'], 'preferredNetworks' | 'ignoredInterfaces' | 'prefersIpv6'>>;

const WILDCARDS = ['0.0.0.0', '::'];
/** Link-local, site-local and unique local, none of which Seata advertises. */
const PRIVATE_IPV6 = /^f(e[89a-f]|d)/i;

export const isLoopback = (host: string): boolean => /^(127\.[\d.]+|localhost|\[?(::|(0:){7})1\]?)$/i.test(host);

/** What a machine gives itself when no network has given it an address. */
export const isLinkLocal = (host: string): boolean => host.startsWith('169.254.');

export const hostInUrl = (host: string): string => (isIPv6(host) ? `[${host}]` : host);

/** As Java's `matches`. A pattern that is no regular expression matches nothing. */
function matches(pattern: string, text: string): boolean {
  const source = pattern.replace(/^\(\?i\)/, '');
  try {
    return new RegExp(`^(?:${source})$`, source === pattern ? '' : 'i').test(text);
  } catch {
    return false;
  }
}

/** The addresses of this machine that are equally fit to be advertised, in the order of its interfaces. */
export function fittestAddresses(choice: Choice, interfaces: Interfaces = networkInterfaces): string[] {
  const usable = Object.entries(interfaces())
    .filter(([name]) => !choice.ignoredInterfaces?.some((pattern) => matches(pattern, name)))
    .flatMap(([, ofInterface = []]) => ofInterface)
    .filter(({ family, address }) => family === 'IPv4' || (choice.prefersIpv6 && !PRIVATE_IPV6.test(address)))
    .flatMap(({ address, internal }) => (internal ? [] : address));
  const networks = (choice.preferredNetworks ?? '').split(';').flatMap((network) => network.trim() || []);
  const isPreferred = (address: string): boolean =>
    networks.some((network) => address.startsWith(network) || matches(network, address));
  const narrow = (addresses: string[], isBetter: (address: string) => boolean): string[] =>
    addresses.some(isBetter) ? addresses.filter(isBetter) : addresses;
  return [isPreferred, (address: string) => !isLinkLocal(address), isIPv6].reduce(narrow, usable);
}

export const givenHost = ({ node }: Settings): string | undefined =>
  [node.host, node.bind].find((host) => host !== undefined && !WILDCARDS.includes(host));

/** The address that clients are told: the one given, else the one bound, else an outward one of this machine. */
export const advertisedHost = (settings: Settings, interfaces?: Interfaces): string =>
  givenHost(settings) ?? fittestAddresses(settings.node, interfaces)[0] ?? '127.0.0.1';
