// The Java TC reaches Nacos, Consul, Eureka and Apollo through their client libraries. Those, and Seata's code around
// them, read JVM properties, variables and files under names of their own. Here each is mapped to the setting it means.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Entry } from './entry.js';
import { parseProperties } from './formats/properties.js';
import { readText } from './formats/text.js';
import type { Launch } from './launch.js';
import { blocker, type Notice } from './notice.js';
import { Resolver } from './resolver.js';
import type { Setting } from './setting.js';
import { centre } from './settings/centre.js';
import { node } from './settings/node.js';
import { registry } from './settings/registry.js';
import { Source } from './source.js';

const NACOS_NAMES = ['serverAddr', 'contextPath', 'username', 'password', 'accessKey', 'secretKey', 'ramRoleName'];
const APOLLO_MACHINE_FILE = '/opt/settings/server.properties';

/** Properties of Nacos's client that change where or how it connects, with what takes their place. */
const NACOS_UNREAD = new Map([
  ['tls.enable', 'Write each server in serverAddr as an https:// URL'],
  ['nacos.server.port', 'Give each server in serverAddr its port'],
  ['nacos.naming.exposed.port', 'Give each server in serverAddr its port'],
  ['spas.identity', 'Set accessKey and secretKey under config.nacos and registry.nacos'],
  ['ram.role.name', 'Set accessKey and secretKey under config.nacos and registry.nacos'],
]);

type Places = readonly (Entry | undefined)[];

const firstGiven = (places: Places): Entry | undefined => places.find((entry) => entry?.value.trim());

export class LibraryProperties {
  readonly notices: Notice[] = [];
  /** The entries of other sources that were read here, and so are not unknown keys. */
  readonly read = new Set<Entry>();
  /** What they come to, under the settings' own keys. It ranks above every other source. */
  readonly source: Source;
  private readonly entries: Entry[] = [];
  private readonly resolver: Resolver;

  /** `folders` stand for the class path: those that the settings files are in. */
  constructor(
    private readonly launch: Launch,
    private readonly documents: readonly Source[],
    private readonly folders: readonly string[],
  ) {
    this.resolver = new Resolver(launch, documents);
    for (const root of ['config', 'registry']) {
      if (this.uses(root, 'nacos')) this.readNacos(root);
      if (this.uses(root, 'consul')) this.map({ key: `${root}.consul.aclToken` }, [this.property('aclToken')]);
    }
    if (this.uses('registry', 'eureka')) this.map(registry.eurekaServers, [this.property('eureka.serviceUrl.default')]);
    if (this.uses('config', 'apollo')) this.readApollo();
    if (this.property('java.net.preferIPv6Addresses')?.value.toLowerCase() === 'true') {
      this.map(node.prefersIpv6, [], [this.property('java.net.preferIPv6Addresses')]);
    }
    this.source = new Source({ style: 'plain', kind: 'override' }, this.entries);
  }

  private uses(root: string, type: string): boolean {
    const types = this.resolver.entry(`${root}.type`)?.value ?? '';
    return types.split(',').some((one) => one.trim().toLowerCase() === type);
  }

  private property(name: string): Entry | undefined {
    const entry = this.launch.properties.get(name);
    if (entry) this.read.add(entry);
    return entry;
  }

  private variable(name: string): Entry | undefined {
    const value = this.launch.environment[name];
    return value === undefined ? undefined : { key: name, value, origin: name };
  }

  /** `above` beat the setting itself, and `below` count only without it. Each list is strongest first. */
  private map({ key }: Pick<Setting<unknown>, 'key'>, above: Places, below: Places = []): void {
    const isSet = (): boolean => firstGiven([this.resolver.entry(key, true)]) !== undefined;
    const fallback = firstGiven(below);
    const entry = firstGiven(above) ?? (fallback && !isSet() ? fallback : undefined);
    if (entry) this.entries.push({ ...entry, key });
  }

  private readNacos(root: string): void {
    const webContext = root === 'registry' ? this.property('nacos.naming.web.context') : undefined;
    const below: Record<string, Places> = {
      contextPath: [root === 'config' ? this.property('nacos.client.contextPath') : webContext],
      accessKey: [this.variable('spas_accessKey')],
      secretKey: [this.variable('spas_secretKey')],
    };
    for (const name of NACOS_NAMES) this.map({ key: `${root}.nacos.${name}` }, [this.property(name)], below[name]);
    // Unlike the others this counts even when it is empty, and then means the public namespace.
    const namespace = this.property('namespace');
    if (namespace) this.entries.push({ ...namespace, key: `${root}.nacos.namespace` });

    for (const [name, advice] of NACOS_UNREAD) {
      const entry = this.property(name);
      if (entry === undefined || /^(false)?$/i.test(entry.value)) continue;
      const fields = { from: entry.origin, section: `${root}.nacos` };
      this.notices.push(blocker("Ignoring a property of Nacos's Java client", `${advice}, and remove it`, fields));
    }
  }

  private readApollo(): void {
    const machinePath = [
      this.property('apollo.path.server.properties'),
      this.variable('APOLLO_PATH_SERVER_PROPERTIES'),
    ];
    const ofMachine = propertiesIn([firstGiven(machinePath)?.value ?? APOLLO_MACHINE_FILE]);
    const ofApp = propertiesIn(this.folders.map((folder) => join(folder, 'META-INF/app.properties')));
    const ofEnvironments = propertiesIn(this.folders.map((folder) => join(folder, 'apollo-env.properties')));
    const springFiles = this.documents.filter(({ traits }) => traits.style === 'spring');
    const isBeforeSpring = springFiles.length === 0 && this.documents.length > 0;

    const outside = (name: string): Places => [
      this.property(name),
      this.variable(name.toUpperCase().replace(/[.-]/g, '_')),
    ];
    const inSpringFiles = (name: string): Places =>
      springFiles.map((file) => {
        const entry = file.named(name);
        if (entry) this.read.add(entry);
        return entry && this.resolver.expand(entry, file, true);
      });
    // From Seata 1.5, Apollo's Spring support copies these into JVM properties before Seata can put its settings there.
    const mapCopied = (setting: Setting<unknown>, name: string, below: Places): void => {
      const [property, variable] = outside(name);
      if (isBeforeSpring) this.map(setting, [property], [variable, ...below]);
      else this.map(setting, [property, variable, ...inSpringFiles(name)], below);
    };
    // Seata's setting fills the old name, which the new one beats wherever it is given.
    const mapRenamed = (setting: Setting<unknown>, name: string, oldName: string, file: typeof ofApp): void => {
      const [oldProperty, oldVariable] = outside(oldName);
      const above = [...outside(name), ...inSpringFiles(name), file.get(name), oldProperty];
      this.map(setting, above, [oldVariable, file.get(oldName)]);
    };

    const environment = firstGiven([...outside('env'), ofMachine.get('env')]);
    const stage = stageOf(environment?.value ?? '');
    const ofStage = [...outside(`${stage}_meta`), ofEnvironments.get(`${stage}.meta`)];
    const dataCentre = [...outside('idc'), ofMachine.get('idc')];
    mapCopied(centre.apolloAppId, 'app.id', isBeforeSpring ? [ofApp.get('app.id')] : []);
    mapCopied(centre.apolloCluster, 'apollo.cluster', dataCentre);
    mapCopied(centre.apolloLabel, 'apollo.label', [ofApp.get('apollo.label')]);
    mapCopied(centre.apolloMetaServers, 'apollo.meta', [
      ofMachine.get('apollo.meta'),
      ofApp.get('apollo.meta'),
      ...ofStage,
    ]);
    mapRenamed(centre.apolloServers, 'apollo.config-service', 'apollo.configService', ofMachine);
    mapRenamed(centre.apolloSecret, 'apollo.access-key.secret', 'apollo.accesskey.secret', ofApp);
    this.map(centre.apolloDataCentre, [], dataCentre);

    if (stage !== 'local') return;
    const message =
      "In the environment LOCAL, Apollo's Java client reads only its cache files, but Verdict asks Apollo";
    const advice = 'Name that cache file with --config and set config.type=file, or name another environment';
    this.notices.push(blocker(message, advice, { from: environment?.origin }));
  }
}

/** Apollo has two names for two of its environments. */
const stageOf = (environment: string): string =>
  environment
    .trim()
    .toLowerCase()
    .replace(/^prod$/, 'pro')
    .replace(/^fws$/, 'fat');

/** Those of the first file that exists. */
function propertiesIn(paths: readonly string[]): ReadonlyMap<string, Entry> {
  const path = paths.find(existsSync);
  const entries = path === undefined ? [] : parseProperties(readText(path), path).flat();
  return new Map(entries.map((entry) => [entry.key, entry]));
}
