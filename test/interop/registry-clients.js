import { scratchFolder } from '#bench/rig/paths.js';
import { registryClient } from './registries.artifacts.js';
import { startStockClient } from './stock-client.js';

/** A stock client that is given the settings of a registry, and no list of nodes. */
export const clientOf = (t, registry, release = { version: '2.6.0', artifacts: registryClient }) =>
  startStockClient(t, {
    ...release,
    properties: {
      'config.type': 'file',
      'config.file.name': 'file.conf',
      'service.vgroupMapping.test_group': 'default',
      // Nacos's client keeps logs and a cache there.
      'user.home': scratchFolder('home'),
      ...registry,
    },
  });
