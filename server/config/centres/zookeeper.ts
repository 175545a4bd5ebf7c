import { ZooKeeperClient } from '../../remote/zookeeper.js';
import { ConfigError } from '../setting.js';
import type { Settings } from '../settings.js';
import type { Centre } from './centre.js';

export function open(settings: Settings['centre']): Centre {
  if (settings.zkSerializer !== undefined) {
    throw new ConfigError('config.zk.serializer names a Java class and is not supported. Store the settings as text.');
  }
  const zooKeeper = new ZooKeeperClient('config', settings);
  return {
    origin: `ZooKeeper ${zooKeeper.servers}`,
    documentName: settings.zkDocument,
    readDocument: () => zooKeeper.read(settings.zkDocument),
    readEntry: (key) => zooKeeper.read(`/seata/${key}`),
    close: () => zooKeeper.close(),
  };
}
