import assert from 'node:assert/strict';
import { centre } from '#server/config/settings/centre.js';
import { registry } from '#server/config/settings/registry.js';
import { createRegistries } from '#server/registry/index.js';
import { checkRegistries } from '#server/wiring/registries.js';

export const SELF = { host: 'tc-1.example', port: 18091 };

/** Addresses get no default, so that a test cannot reach a server that it did not start. */
function valuesOf(declarations, properties) {
  const keys = Object.values(declarations).map(({ key }) => key);
  for (const key of Object.keys(properties)) assert.ok(keys.includes(key), `${key} is not declared`);
  const settled = ({ key, type, family, default: otherwise }) => {
    if (family) return properties[key] ?? otherwise;
    if (properties[key] !== undefined) return type.parse(`${properties[key]}`);
    return /serverAddr|serviceUrl/.test(key) ? undefined : otherwise;
  };
  return Object.fromEntries(Object.entries(declarations).map(([name, setting]) => [name, settled(setting)]));
}

export const centreSettings = (properties) => valuesOf(centre, properties);

/** One registry, to be driven by hand. */
export async function registryOf(type, properties, context) {
  const settings = valuesOf(registry, properties);
  return (await createRegistries(type, { settings, self: SELF, mappedGroups: async () => [], ...context }))[0];
}

export const findingsFor = (properties) =>
  checkRegistries({ registry: valuesOf(registry, properties), node: { port: SELF.port } });
