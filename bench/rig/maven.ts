import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE } from './paths.js';

/** `group:artifact:version`, then any exclusions as ` -group:artifact`. Earlier entries win version conflicts. */
export type Artifacts = readonly string[];

const FOLDER = join(CACHE, 'maven');
const PLUGIN = 'org.apache.maven.plugins:maven-dependency-plugin:3.6.1';

const nameOf = (artifacts: Artifacts): string =>
  `set-${createHash('sha256').update(artifacts.join()).digest('hex').slice(0, 12)}`;
const classpathFile = (artifacts: Artifacts): string => join(FOLDER, nameOf(artifacts), 'classpath.txt');

function coordinates(text: string): string {
  const [group, artifact, version] = text.split(':');
  const versionTag = version === undefined ? '' : `<version>${version}</version>`;
  return `<groupId>${group}</groupId><artifactId>${artifact}</artifactId>${versionTag}`;
}

function dependency(entry: string): string {
  const [artifact = '', ...excluded] = entry.split(' -');
  const exclusions = excluded.map((text) => `<exclusion>${coordinates(text)}</exclusion>`).join('');
  return `<dependency>${coordinates(artifact)}<exclusions>${exclusions}</exclusions></dependency>`;
}

const pom = (name: string, body: string): string =>
  `<project><modelVersion>4.0.0</modelVersion>${coordinates(`verdict:${name}:1`)}<packaging>pom</packaging>${body}</project>`;

/** Resolves every set that is not cached yet, in one Maven run. Needs the network, so call it before isolating. */
export function fetchArtifacts(sets: readonly Artifacts[]): void {
  const missing = new Map(sets.filter((set) => !existsSync(classpathFile(set))).map((set) => [nameOf(set), set]));
  if (missing.size === 0) return;
  console.error(`Resolving ${missing.size} Maven class path(s); the first time takes a few minutes`);
  for (const [name, set] of missing) {
    mkdirSync(join(FOLDER, name), { recursive: true });
    const body = `<dependencies>${set.map(dependency).join('')}</dependencies>`;
    writeFileSync(join(FOLDER, name, 'pom.xml'), pom(name, body));
  }
  const modules = [...missing.keys()].map((name) => `<module>${name}</module>`).join('');
  const reactor = join(FOLDER, `reactor-${process.pid}.xml`);
  writeFileSync(reactor, pom('all', `<modules>${modules}</modules>`));
  const goal = [`${PLUGIN}:build-classpath`, '-Dmdep.outputFile=classpath.txt'];
  const resolve = (threads: string) =>
    spawnSync('mvn', ['-B', '-q', '-fae', '-T', threads, '-f', reactor, ...goal], { encoding: 'utf8' });
  // Parallel modules can trip over one another's downloads; a second, serial run settles those.
  const result = resolve('8').status === 0 ? undefined : resolve('1');
  if (result && result.status !== 0) throw new Error(`Maven failed: ${result.error?.message ?? result.stdout}`);
}

export function classpathOf(artifacts: Artifacts): string {
  fetchArtifacts([artifacts]);
  return readFileSync(classpathFile(artifacts), 'utf8').trim();
}
