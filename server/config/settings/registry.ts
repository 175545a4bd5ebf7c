import { family, integer, list, optional, setting, text } from '../setting.js';
import { nacosAccess, zooKeeperAccess } from './remote.js';

const secret = { secret: true } as const;
const cluster = (type: string) =>
  setting(`registry.${type}.cluster`, text, 'default', 'The cluster name that clients map their group to.');

export const registry = {
  types: setting(
    'registry.type',
    list,
    ['file'],
    'Where this node is announced: any of file, nacos, eureka, redis, zk, etcd3, consul, seata, raft.',
  ),
  metadata: family(
    'registry.metadata',
    'Sent to namingservers. `external` lists other addresses for raft-type clients, each `host:controlPort:transactionPort`.',
  ),

  nacosServers: setting('registry.nacos.serverAddr', list, ['localhost:8848'], 'The Nacos servers.'),
  nacosApplication: setting('registry.nacos.application', text, 'seata-server', 'The service name.'),
  nacosGroup: optional(
    'registry.nacos.group',
    text,
    'The group of the service. Unset: `DEFAULT_GROUP`, with a warning.',
  ),
  nacosCluster: cluster('nacos'),
  ...nacosAccess('registry'),

  eurekaServers: setting(
    'registry.eureka.serviceUrl',
    list,
    ['http://localhost:8761/eureka'],
    'The Eureka servers. A URL may hold `user:password@`.',
    secret,
  ),
  eurekaApplication: setting('registry.eureka.application', text, 'default', 'The application and cluster name.'),
  eurekaWeight: setting('registry.eureka.weight', text, '1', 'The `weight` in the metadata of the instance.'),

  redisServer: setting('registry.redis.serverAddr', text, 'localhost:6379', 'The Redis server.'),
  redisDatabase: setting('registry.redis.db', integer(0), 0, 'Its database number.'),
  redisPassword: optional('registry.redis.password', text, 'Its password.', secret),
  redisCluster: cluster('redis'),

  zkServers: setting('registry.zk.serverAddr', list, ['127.0.0.1:2181'], 'The ZooKeeper servers, then any `/chroot`.'),
  zkCluster: cluster('zk'),
  ...zooKeeperAccess('registry'),

  etcdServers: setting('registry.etcd3.serverAddr', list, ['http://localhost:2379'], 'The etcd servers.'),
  etcdCluster: cluster('etcd3'),

  consulServer: setting('registry.consul.serverAddr', text, '127.0.0.1:8500', 'The Consul agent.'),
  consulToken: optional('registry.consul.aclToken', text, 'Its ACL token.', secret),
  consulCluster: cluster('consul'),

  namingServers: setting('registry.seata.serverAddr', list, ['127.0.0.1:8081'], "Seata's namingservers."),
  namingNamespace: setting('registry.seata.namespace', text, 'public', 'The namespace of this cluster.'),
  namingCluster: setting('registry.seata.cluster', text, 'default', 'The name of this cluster.'),
  namingPeriodMs: setting('registry.seata.heartbeatPeriod', integer(100, 60_000), 5000, 'Ms between registrations.'),
  namingUsername: optional('registry.seata.username', text, 'The account to log in to a namingserver with.'),
  namingPassword: optional('registry.seata.password', text, 'Its password.', secret),
};
