import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const OUTPUT_CHARS_KEPT = 1_000_000;
export const CLOCK_TICK_MS = 10;

const running = new Set<ChildProcess>();
process.prependListener('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});
for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => process.exit(1));

export function findProgram(name: string, ...otherFolders: string[]): string | undefined {
  const folders = [...otherFolders, ...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Polls until `check` gives something truthy, and returns it. */
export async function until<Value>(
  what: string,
  check: () => Value | Promise<Value>,
  timeoutMs = 30_000,
): Promise<NonNullable<Value>> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await check();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${what}`);
    await sleep(10);
  }
}

/** A port that is free now. It is below the range of outgoing connections, so it stays free across a restart. */
export async function freePort(): Promise<number> {
  for (;;) {
    const server = createServer().listen(10_000 + Math.floor(Math.random() * 20_000), '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch {
      continue;
    }
    const { port } = server.address() as AddressInfo;
    await once(server.close(), 'close');
    return port;
  }
}

export function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', () => resolve(false));
  });
}

/** A child process that never outlives this one. */
export class Program {
  readonly child: ChildProcess;
  /** The end of its standard output and error, together. */
  output = '';
  /** Its exit code, or the signal that ended it. */
  readonly exited: Promise<number | string>;
  private ended = false;

  constructor(command: string, args: readonly string[], options: SpawnOptions = {}) {
    this.child = spawn(command, args, { stdio: 'pipe', ...options });
    running.add(this.child);
    const collect = (text: string): void => {
      this.output += text;
      if (this.output.length > 2 * OUTPUT_CHARS_KEPT) this.output = this.output.slice(-OUTPUT_CHARS_KEPT);
    };
    this.child.stdout?.setEncoding('utf8').on('data', collect);
    this.child.stderr?.setEncoding('utf8').on('data', collect);
    this.child.on('error', (error) => collect(error.message));
    this.exited = new Promise((resolve) => {
      this.child.on('close', (code, signal) => {
        running.delete(this.child);
        this.ended = true;
        resolve(code ?? signal ?? 'unknown');
      });
    });
  }

  /** As `until`, but gives up when the program ends, and shows its output. */
  async until<Value>(
    what: string,
    check: () => Value | Promise<Value>,
    timeoutMs = 90_000,
  ): Promise<NonNullable<Value>> {
    const checkWhileAlive = async (): Promise<Value> => {
      const { ended } = this;
      const value = await check();
      if (!value && ended) throw new Error(`The program ended before ${what}`);
      return value;
    };
    return until(what, checkWhileAlive, timeoutMs).catch((error: Error) => {
      throw new Error(`${error.message}. Its output:\n${this.output.slice(-6000)}`);
    });
  }

  waitFor(pattern: RegExp, timeoutMs?: number): Promise<RegExpExecArray> {
    return this.until(`printing ${pattern}`, () => pattern.exec(this.output), timeoutMs);
  }

  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  stop(signal: NodeJS.Signals = 'SIGKILL'): Promise<number | string> {
    this.signal(signal);
    return this.exited;
  }

  /** User and system time so far, over all threads. Linux only. */
  cpuMs(): number {
    const fields = readFileSync(`/proc/${this.child.pid}/stat`, 'utf8').split(') ')[1]?.split(' ') ?? [];
    return (Number(fields[11]) + Number(fields[12])) * CLOCK_TICK_MS;
  }

  /** Resident memory, now or at its highest. Linux only. */
  memoryMiB(which: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
    const status = readFileSync(`/proc/${this.child.pid}/status`, 'utf8');
    return Number(new RegExp(`${which}:\\s*(\\d+)`).exec(status)?.[1]) / 1024;
  }
}

/** Runs a program to its end and returns its output; rejects if it fails. */
export async function run(command: string, args: readonly string[], options?: SpawnOptions): Promise<string> {
  const program = new Program(command, args, options);
  const code = await program.exited;
  if (code !== 0) throw new Error(`${command} ended with ${code}:\n${program.output.slice(-6000)}`);
  return program.output;
}
