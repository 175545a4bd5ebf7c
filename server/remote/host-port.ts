import { ConfigError } from '../config/setting.js';

/** `host`, `host:port` or `[v6]:port`. `key` names the setting in the error. */
export function parseHostPort(key: string, address: string, defaultPort: number): { host: string; port: number } {
  const [, v6, name, port = defaultPort] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i.exec(address) ?? [];
  const host = v6 ?? name;
  if (host === undefined || +port < 1 || +port > 65_535) {
    const shown = address.includes('@') ? 'an address with a user or password' : JSON.stringify(address);
    throw new ConfigError(`${key}: ${shown} is not valid; expected host:port`);
  }
  return { host, port: +port };
}
