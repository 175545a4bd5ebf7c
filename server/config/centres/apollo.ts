import { createHmac } from 'node:crypto';
import { Unavailable } from '../../remote/failures.js';
import { type Fields, HttpServers } from '../../remote/http-servers.js';
import { fittestAddresses } from '../advertised-host.js';
import { ConfigError } from '../setting.js';
import type { Settings } from '../settings.js';
import { type Centre, READ_TIMEOUT_MS } from './centre.js';

const OPTIONS = { defaultPort: 8080, timeoutMs: READ_TIMEOUT_MS };

function signature(appId: string, secret: string | undefined, url: URL): Fields {
  if (secret === undefined) return {};
  const timestamp = Date.now();
  const digest = createHmac('sha1', secret).update(`${timestamp}\n${url.pathname}${url.search}`).digest('base64');
  return { authorization: `Apollo ${appId}:${digest}`, timestamp };
}

async function findConfigServices(meta: HttpServers, appId: string): Promise<HttpServers> {
  const reply = await meta.send({ method: 'GET', path: '/services/config', query: { appId } });
  const services = reply.json<{ homepageUrl?: string }[]>();
  if (!Array.isArray(services)) throw reply.unexpected('Expected a list of config services');
  const urls = services.flatMap((service) => service?.homepageUrl ?? []);
  if (urls.length === 0) throw new Unavailable(`${meta} gave an empty list of config services`);
  return new HttpServers(`The answer of ${meta}`, urls, OPTIONS);
}

/** A namespace is read in one request. It holds properties, or one YAML document if its name says so. */
export function open(settings: Settings['centre']): Centre {
  const { apolloAppId: appId, apolloCluster: cluster, apolloNamespace: namespace } = settings;
  const { apolloServers: direct, apolloMetaServers: meta, apolloDataCentre: dataCenter, apolloLabel: label } = settings;
  if (!direct && !meta) throw new ConfigError('Set config.apollo.apolloMeta or config.apollo.apolloConfigService');
  const key = `config.apollo.${direct ? 'apolloConfigService' : 'apolloMeta'}`;
  const given = new HttpServers(key, direct ?? meta ?? [], OPTIONS);
  let properties = new Map<string, string>();

  async function readNamespace(): Promise<Map<string, string>> {
    const servers = direct ? given : await findConfigServices(given, appId);
    const reply = await servers.send({
      method: 'GET',
      path: `/configs/${[appId, cluster, namespace].map(encodeURIComponent).join('/')}`,
      // Apollo picks a grey release by the address and the label.
      query: { dataCenter, ip: fittestAddresses({})[0], label },
      headers: (url) => signature(appId, settings.apolloSecret, url),
    });
    if (reply.isRefusal) throw reply.unexpected('Check config.apollo.apolloAccessKeySecret, and the clock');
    if (reply.status === 404) throw reply.unexpected('Check config.apollo.appId, and that the namespace is released');
    const { configurations } = reply.json<{ configurations: Record<string, string> }>();
    if (!configurations) throw reply.unexpected('That is not an answer of Apollo');
    return new Map(Object.entries(configurations));
  }

  async function readEntry(name: string): Promise<Buffer | undefined> {
    const value = properties.get(name);
    return value === undefined ? undefined : Buffer.from(value);
  }

  const scope = Object.entries({ cluster, namespace, idc: dataCenter, label }).flatMap(([name, value]) =>
    value === undefined ? [] : `${name} ${value}`,
  );
  return {
    origin: `Apollo ${given} (${appId}, ${scope.join(', ')})`,
    documentName: namespace,
    async readDocument() {
      properties = await readNamespace();
      return /\.ya?ml$/i.test(namespace) ? readEntry('content') : undefined;
    },
    readEntry,
  };
}
