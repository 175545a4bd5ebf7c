import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { parseArgs } from 'node:util';
import { causeOf } from '../../../store/base/runtime.js';
import { readText } from '../../config/formats/text.js';
import { admin } from '../../config/settings/admin.js';
import { node as nodeSettings } from '../../config/settings/node.js';
import { quote } from '../../log.js';
import { CommandError, NodeClient } from './client.js';
import { CLUSTER_QUESTIONS } from './cluster-questions.js';
import type { Command } from './command.js';
import { QUESTIONS } from './questions.js';
import { REPAIRS } from './repairs.js';
import { inert, parseTime } from './text.js';

const USAGE_ERROR = 2;
const PAGE_SIZE = '100';
const COMMANDS = new Map(Object.entries({ ...CLUSTER_QUESTIONS, ...QUESTIONS, ...REPAIRS }));
const OPTIONS = {
  url: { type: 'string' },
  user: { type: 'string' },
  page: { type: 'string' },
  app: { type: 'string' },
  since: { type: 'string' },
  until: { type: 'string' },
  local: { type: 'boolean' },
  ca: { type: 'string' },
  cert: { type: 'string' },
  key: { type: 'string' },
  json: { type: 'boolean' },
  yes: { type: 'boolean', short: 'y' },
  help: { type: 'boolean', short: 'h' },
} as const;

function helpText(): string {
  const row = (usage: string, help: string): string => `  ${usage.padEnd(32)}${help}`;
  const rows = (commands: Readonly<Record<string, Command>>): string[] =>
    Object.entries(commands).map(([name, { operands, help }]) => row([name, ...operands].join(' '), help));
  return [
    'Usage: verdict admin COMMAND [options]',
    '\nQuestions:',
    ...rows({ ...CLUSTER_QUESTIONS, ...QUESTIONS }),
    '\nRepairs, which say what they risk and ask first:',
    ...rows(REPAIRS),
    '\nOptions:',
    row('--url URL', 'the node (http://127.0.0.1:8091, or the port in SEATA_PORT)'),
    row('--user NAME', 'the user (CONSOLE_USER_USERNAME, or seata)'),
    row('--json', 'print JSON'),
    row('--page N', `which page of ${PAGE_SIZE} to print`),
    row('--app NAME', 'only this application, in list, history, audit and clients'),
    row('--since, --until TIME', 'in list, history and audit: 2h (ago), 7d or 2026-03-01T22:00 (UTC)'),
    row('--local', 'only the node that is asked, in status, clients, hot and outcomes'),
    row('-y, --yes', 'repair without asking'),
    row('--ca, --cert, --key FILE', 'PEM files, for a node with TLS'),
    '\nThe password is taken from CONSOLE_USER_PASSWORD_FILE or CONSOLE_USER_PASSWORD, or asked for.',
    'Exit status: 0 done, 1 failed or refused, 2 wrong usage.',
  ].join('\n');
}

const usageError = (problem: string): CommandError =>
  new CommandError(`${problem}. See verdict admin --help.`, USAGE_ERROR);

function asUsageError<Value>(attempt: () => Value, problem: (cause: string) => string): Value {
  try {
    return attempt();
  } catch (error) {
    throw usageError(problem(causeOf(error)));
  }
}

/** Waits until it is written, since the process exits next. A reader that has gone, as `head` does, is no error. */
const print = (stream: NodeJS.WriteStream, text: string): Promise<unknown> =>
  new Promise((resolve) => stream.once('error', resolve).write(`${text}\n`, resolve));

function prompt(question: string, isSecret: boolean): Promise<string> {
  const output = isSecret ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const lines = createInterface({ input: process.stdin, output, terminal: true });
  if (isSecret) process.stderr.write(question);
  return new Promise((resolve, reject) => {
    lines.on('close', () => reject(new CommandError('cancelled')));
    lines.question(question, (answer) => {
      if (isSecret) process.stderr.write('\n');
      resolve(answer);
      lines.close();
    });
  });
}

async function confirm(warning: string): Promise<void> {
  await print(process.stderr, warning);
  if (!process.stdin.isTTY) throw new CommandError('nothing was changed; add --yes to accept that', USAGE_ERROR);
  if (!/^y(es)?$/i.test(await prompt('Go ahead? [y/N] ', false))) throw new CommandError('nothing was changed');
}

async function passwordOf(username: string): Promise<string> {
  // As the node reads it: the file comes first, and a line break at its end is not part of the password.
  const path = process.env.CONSOLE_USER_PASSWORD_FILE?.trim();
  if (path)
    return asUsageError(
      () => readText(path).replace(/[\r\n]+$/, ''),
      (cause) => `CONSOLE_USER_PASSWORD_FILE: ${cause}`,
    );
  if (process.env.CONSOLE_USER_PASSWORD) return process.env.CONSOLE_USER_PASSWORD;
  if (!process.stdin.isTTY)
    throw usageError('Set CONSOLE_USER_PASSWORD or CONSOLE_USER_PASSWORD_FILE, or run this in a terminal');
  return prompt(`Password for ${inert(username)}: `, true);
}

function urlOf(given = `127.0.0.1:${process.env.SEATA_PORT || nodeSettings.port.default}`): URL {
  const text = given.includes('://') ? given : `http://${given}`;
  if (!/^https?:/.test(text) || !URL.canParse(text)) throw usageError('--url must be like http://host:8091');
  return new URL(text);
}

function timeOf(option: string, text: string | undefined): string | undefined {
  const ms = text === undefined ? undefined : parseTime(text.trim(), Date.now());
  if (text !== undefined && ms === undefined)
    throw usageError(`--${option} must be like 30min, 2h, 7d or 2026-03-01T22:00`);
  return ms?.toString();
}

const readPem = (path: string | undefined): Buffer | undefined =>
  asUsageError(
    () => (path === undefined ? undefined : readFileSync(path)),
    (cause) => `Cannot read a PEM file (${cause})`,
  );

async function run(args: string[]): Promise<string> {
  const { values, positionals } = asUsageError(
    () => parseArgs({ args, options: OPTIONS, allowPositionals: true }),
    (cause) => cause.split('. ', 1).join(),
  );
  const [name, ...operands] = positionals;
  if (values.help || name === undefined) return helpText();
  const command = COMMANDS.get(name);
  if (command === undefined) throw usageError(`Unknown command ${name}`);
  const required = command.operands.filter((operand) => !operand.startsWith('['));
  const takesAny = command.operands.at(-1)?.endsWith('...');
  if (operands.length < required.length || (operands.length > command.operands.length && !takesAny)) {
    throw usageError(`Expected verdict admin ${[name, ...command.operands].join(' ')}`);
  }
  if (!/^[1-9]\d*$/.test(values.page ?? '1')) throw usageError('--page must be a whole number from 1');
  for (const option of ['app', 'since', 'until', 'local'] as const) {
    if (option in values && !command.options?.includes(option)) throw usageError(`${name} does not take --${option}`);
  }
  const filter = { applicationId: values.app, from: timeOf('since', values.since), to: timeOf('until', values.until) };

  const tls = { ca: readPem(values.ca), cert: readPem(values.cert), key: readPem(values.key) };
  const node = new NodeClient(urlOf(values.url), tls);
  const username = values.user ?? (process.env.CONSOLE_USER_USERNAME || admin.username.default);
  await node.logIn(username, await passwordOf(username));
  const paging = { pageNum: values.page, pageSize: PAGE_SIZE };
  const { json, text } = await command.run({
    node,
    operands,
    paging,
    filter,
    isLocal: values.local ?? false,
    confirm: values.yes ? async () => {} : confirm,
  });
  return values.json ? quote(json) : text;
}

/** `verdict admin ...`. Resolves with the exit code. */
export async function runAdminCommand(args: readonly string[]): Promise<number> {
  try {
    await print(process.stdout, await run([...args]));
    return 0;
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    await print(process.stderr, `verdict admin: ${inert(error.message)}`);
    if (args.includes('--json')) await print(process.stdout, quote({ error: error.message }));
    return error.exitCode;
  }
}
