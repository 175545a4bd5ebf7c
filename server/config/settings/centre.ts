import { integer, list, oneOf, optional, setting, text } from '../setting.js';
import { nacosAccess, zooKeeperAccess } from './remote.js';

const secret = { secret: true } as const;
const DOCUMENT = 'The entry that holds a whole document of settings.';

export const centre = {
  type: setting('config.type', text, 'file', 'Where settings come from: file, nacos, zk, etcd3, consul or apollo.'),
  format: optional('config.dataType', oneOf('properties', 'yaml', 'yml'), "The document's format. Unset: by its name."),
  pollMs: setting(
    'verdict.config.pollMs',
    integer(0, 3_600_000),
    5000,
    'Ms between looks at the centre while the node runs. 0: it is read only at start.',
  ),
  copyDir: setting(
    'verdict.config.copyDir',
    text,
    'centreCopy',
    'The folder for the last good copy of the settings in Nacos or Apollo.',
  ),

  nacosServers: optional('config.nacos.serverAddr', list, 'The Nacos servers.'),
  nacosGroup: setting('config.nacos.group', text, 'SEATA_GROUP', 'The group of the entries.'),
  nacosDocument: setting('config.nacos.dataId', text, 'seata.properties', DOCUMENT),
  ...nacosAccess('config'),

  zkServers: optional('config.zk.serverAddr', list, 'The ZooKeeper servers, then any `/chroot`.'),
  zkDocument: setting('config.zk.nodePath', text, '/seata/seata.properties', DOCUMENT),
  zkSerializer: optional('config.zk.serializer', text, 'Not supported: it names a Java class. Start-up stops if set.'),
  ...zooKeeperAccess('config'),

  etcdServers: optional('config.etcd3.serverAddr', list, 'The etcd servers.'),
  etcdDocument: setting('config.etcd3.key', text, 'seata.properties', DOCUMENT),

  consulServer: optional('config.consul.serverAddr', text, 'The Consul agent.'),
  consulToken: optional('config.consul.aclToken', text, 'Its ACL token.', secret),
  consulDocument: setting('config.consul.key', text, 'seata.properties', DOCUMENT),

  apolloMetaServers: optional('config.apollo.apolloMeta', list, "Apollo's meta servers."),
  apolloServers: optional('config.apollo.apolloConfigService', list, 'Its config services. Unset: ask a meta server.'),
  apolloAppId: setting('config.apollo.appId', text, 'seata-server', 'The application.'),
  apolloCluster: setting('config.apollo.cluster', text, 'default', 'Its cluster.'),
  apolloNamespace: setting('config.apollo.namespace', text, 'application', 'The namespace that holds the settings.'),
  apolloDataCentre: optional('verdict.config.apollo.idc', text, 'The data centre, whose cluster Apollo tries next.'),
  apolloLabel: optional('verdict.config.apollo.label', text, 'The label that grey releases select by.'),
  apolloSecret: optional('config.apollo.apolloAccessKeySecret', text, "The application's access key.", secret),
};
