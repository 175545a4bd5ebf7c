import { networkInterfaces } from 'node:os';
import type { Settings } from './settings.js';

const WILDCARDS = ['0.0.0.0', '::'];

/** The address that clients are told: the one given, else the one bound, else this machine's first outward one. */
export function advertisedHost({ node }: Settings): string {
  const given = [node.host, node.bind].find((host) => host !== undefined && !WILDCARDS.includes(host));
  if (given !== undefined) return given;
  const addresses = Object.values(networkInterfaces()).flat();
  return addresses.find((address) => address?.family === 'IPv4' && !address.internal)?.address ?? '127.0.0.1';
}
