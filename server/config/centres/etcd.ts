import { EtcdClient } from '../../remote/etcd.js';
import type { Settings } from '../settings.js';
import { type Centre, READ_TIMEOUT_MS } from './centre.js';

export function open({ etcdServers = [], etcdDocument }: Settings['centre']): Centre {
  const etcd = new EtcdClient('config', etcdServers, READ_TIMEOUT_MS);
  return {
    origin: `etcd ${etcd.servers}`,
    documentName: etcdDocument,
    readDocument: () => etcd.get(etcdDocument),
    readEntry: (key) => etcd.get(key),
  };
}
