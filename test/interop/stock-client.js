// Compiles and runs the programs in java/ against unmodified Seata clients from Maven.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { asFlags } from '#bench/rig/coordinators.js';
import { classpathOf } from '#bench/rig/maven.js';
import { CACHE, scratchFolder } from '#bench/rig/paths.js';
import { Program, run } from '#bench/rig/programs.js';
import { client, packageOf } from './clients.artifacts.js';

const OPENED = ['lang', 'math', 'net', 'text', 'util', 'util.concurrent'].map((name) => `java.base/java.${name}`);
export const OPENS = [...OPENED, 'java.sql/java.sql'].map((name) => `--add-opens=${name}=ALL-UNNAMED`);
const JVM = [...OPENS, '-XX:+UseSerialGC', '-Xmx512m', '-Dfile.encoding=UTF-8'];

/** The sources are written with Apache's package names, and are compiled with those of `version`. */
async function compile(names, version, classpath) {
  const read = (name) => readFileSync(new URL(`java/${name}.java`, import.meta.url), 'utf8');
  const sources = names.map((name) => read(name).replaceAll('org.apache.seata', packageOf(version)));
  const classes = join(
    CACHE,
    'classes',
    createHash('sha256')
      .update(sources.join() + classpath)
      .digest('hex'),
  );
  if (existsSync(classes)) return classes;
  mkdirSync(join(CACHE, 'classes'), { recursive: true });
  const draft = mkdtempSync(`${classes}-`);
  const files = names.map((name) => join(draft, `${name}.java`));
  for (const [at, file] of files.entries()) writeFileSync(file, sources[at]);
  const options = ['-J-XX:TieredStopAtLevel=1', '--release', '8', '-parameters', '-proc:none', '-encoding', 'UTF-8'];
  await run('javac', [...options, '-cp', classpath, '-d', draft, ...files]);
  try {
    renameSync(draft, classes);
  } catch (error) {
    if (!existsSync(classes)) throw error; // Otherwise another test file compiled the same meanwhile.
  }
  return classes;
}

/** The settings of a client that has the TCs' addresses in its own configuration. */
export const directTo = (...ports) => ({
  'config.type': 'file',
  'config.file.name': 'file.conf',
  'registry.type': 'file',
  'service.vgroupMapping.test_group': 'default',
  'service.vgroup_mapping.test_group': 'default',
  'service.default.grouplist': ports.map((port) => `127.0.0.1:${port}`).join(';'),
});

/** Starts java/<main>.java, which answers commands as java/Shell.java describes. */
export async function startStockClient(t, { main = 'Puppet', version, artifacts = client(version), properties, jvm }) {
  const classpath = classpathOf(artifacts);
  const classes = await compile([main, 'Shell'], version, classpath);
  const options = [...JVM, ...(jvm ?? ['-XX:TieredStopAtLevel=1']), ...asFlags(properties)];
  const args = [...options, '-cp', [classes, classpath].join(delimiter), `interop.${main}`];
  const program = new Program('java', args, { cwd: scratchFolder('client') });
  t.after(() => program.stop());
  const printed = [];
  let partial = '';
  program.child.stdout.on('data', (text) => {
    const lines = (partial + text).split('\n');
    partial = lines.pop();
    printed.push(...lines.filter((line) => /^[=!]/.test(line)));
  });
  await program.until('it is ready', () => printed.includes('! ready'));
  let asked = 0;
  return {
    program,
    /** Resolves with the command's result, or with `threw <class> <exception code>`. */
    async ask(...words) {
      const prefix = `=${++asked} `;
      program.child.stdin.write(`${asked} ${words.join(' ')}\n`);
      const line = await program.until(
        `answering ${words[0]}`,
        () => printed.find((one) => one.startsWith(prefix)),
        240_000,
      );
      return line.slice(prefix.length);
    },
    /** What the program has announced about `subject`, in order. */
    events: (subject) =>
      printed.flatMap((line) => (line.startsWith(`! ${subject} `) ? line.slice(subject.length + 3) : [])),
  };
}
