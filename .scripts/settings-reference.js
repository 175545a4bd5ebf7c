// Writes docs/settings.md from the declarations under server/config/settings/.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { FLAGS } from '#server/config/flags.js';
import { DECLARATIONS } from '#server/config/settings.js';

export const REFERENCE_PATH = fileURLToPath(new URL('../docs/settings.md', import.meta.url));

const TITLES = {
  node: 'Ports, address and log',
  files: 'Settings files',
  transactions: 'Transactions',
  rpc: 'Connections',
  wire: 'Protocols',
  clients: "Clients' settings",
  store: 'Store',
  fileStore: 'File store',
  sqlStore: 'SQL store',
  redisStore: 'Redis store',
  registry: 'Registries',
  centre: 'Config centres',
  admin: 'Administration',
  security: 'Security',
  monitoring: 'Monitoring',
};

const code = (text) => `\`${text}\``;
const row = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;

function rowOf({ key, aliases = [], type, default: defaultValue, meaning, secret, family }) {
  const variable = FLAGS.find((flag) => flag.key === key)?.variable;
  const otherNames = [...aliases, ...(variable ? [variable] : [])].map(code);
  const notes = [meaning, secret && 'Secret.', otherNames.length > 0 && `Also ${otherNames.join(', ')}.`];
  const shownDefault = family ? '' : String(defaultValue ?? '');
  const name = code(family ? `${key}.<name>` : key);
  return row([name, shownDefault && code(shownDefault), type.expected, notes.filter(Boolean).join(' ')]);
}

export function settingsReference() {
  const sections = Object.entries(DECLARATIONS)
    .filter(([, group]) => Object.keys(group).length > 0)
    .map(([name, group]) =>
      [
        `## ${TITLES[name] ?? name}\n`,
        row(['Key', 'Default', 'Value', 'Meaning']),
        '|---|---|---|---|',
        ...Object.values(group).map(rowOf),
      ].join('\n'),
    );
  const introduction = [
    'Every key that Verdict reads. Those that Seata lacks start with `verdict.`.',
    '[Configuration](configuration.md) says where to put them and which place wins.',
    'A secret is never printed, and may be given in a file as `<key>File`.',
    '`npm run docs:settings` writes this page from the declarations in `server/config/settings/`.',
  ].join(' ');
  return `${['# Settings', introduction, ...sections].join('\n\n')}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(REFERENCE_PATH, settingsReference());
