import { type Call, HttpServers, type Reply } from '../remote/http-servers.js';
import { addressOf, type Registry, type RegistryContext } from './registry.js';

/** Eureka's self-preservation counts on this rate. */
const RENEWAL_SECONDS = 30;
const LEASE_SECONDS = 90;

export function create({ settings, self }: RegistryContext): Registry[] {
  const key = 'registry.eureka.serviceUrl';
  const servers = new HttpServers(key, settings.eurekaServers, { defaultPort: 8761, basicAuth: true });
  const app = settings.eurekaApplication.toUpperCase();
  const instanceId = `${self.host}:${settings.eurekaApplication}:${self.port}`;
  const appPath = `/apps/${encodeURIComponent(app)}`;
  const instancePath = `${appPath}/${encodeURIComponent(instanceId)}`;
  const instance = {
    instanceId,
    app,
    hostName: self.host,
    ipAddr: self.host,
    vipAddress: addressOf(self),
    status: 'UP',
    port: { $: self.port, '@enabled': 'true' },
    securePort: { $: 443, '@enabled': 'false' },
    dataCenterInfo: { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
    leaseInfo: { renewalIntervalInSecs: RENEWAL_SECONDS, durationInSecs: LEASE_SECONDS },
    metadata: { weight: settings.eurekaWeight },
  };
  let isRegistered = false;

  async function send(call: Call, ...statuses: number[]): Promise<Reply> {
    const reply = await servers.send(call);
    if (reply.isRefusal) throw reply.unexpected(`Check the user and password in ${key}`);
    return reply.expect(...statuses);
  }

  const registry: Registry = {
    name: `eureka ${servers}`,
    periodMs: RENEWAL_SECONDS * 1000,
    async renew() {
      if (isRegistered && (await send({ method: 'PUT', path: instancePath }, 200, 404)).status === 200) return;
      await send({ method: 'POST', path: appPath, json: { instance } }, 200, 204);
      isRegistered = true;
    },
    async leave() {
      await send({ method: 'DELETE', path: instancePath }, 200, 404);
    },
    async check() {
      // Unlike `/apps` this is small, and unlike `/apps/<name>` it is no 404 while nothing is registered.
      (await send({ method: 'GET', path: `/vips/${encodeURIComponent(instance.vipAddress)}` }, 200)).json();
    },
  };
  return [registry];
}
