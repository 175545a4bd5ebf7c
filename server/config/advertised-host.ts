import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import type { Settings } from './settings.js';

const WILDCARDS = ['0.0.0.0', '::'];

function isIn(network: string, address: string): boolean {
  if (address.startsWith(network)) return true;
  try {
    return new RegExp(`^(?:${network})$`).test(address);
  } catch {
    return false; // Then it is only a prefix.
  }
}

/** The address that clients are told: the one given, else the one bound, else an outward one of this machine. */
export function advertisedHost(
  { node }: Settings,
  interfaces: () => NodeJS.Dict<NetworkInterfaceInfo[]> = networkInterfaces,
): string {
  const given = [node.host, node.bind].find((host) => host !== undefined && !WILDCARDS.includes(host));
  if (given !== undefined) return given;
  const addresses = Object.values(interfaces())
    .flatMap((ofInterface) => ofInterface ?? [])
    .filter(({ family, internal }) => family === 'IPv4' && !internal)
    .map(({ address }) => address);
  const networks = (node.preferredNetworks ?? '').split(';').flatMap((network) => network.trim() || []);
  const preferred = addresses.find((address) => networks.some((network) => isIn(network, address)));
  return preferred ?? addresses[0] ?? '127.0.0.1';
}
