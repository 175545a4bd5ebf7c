import { contest, type Entrant, type Task } from '../contest.js';
import type { Schedule } from '../measure.js';
import { comparison } from '../report.js';
import type { RunningCoordinator } from '../rig/coordinators.js';
import { freePort } from '../rig/programs.js';

const CREDENTIALS = { username: 'bench', password: 'bench-only' };
/** What the console's overview asks for, and how often at most. */
const QUESTIONS = ['activity', 'census', 'transactions?state=attention'];
const POLL_PERIOD_MS = 1500;

async function ask(url: string, init?: RequestInit): Promise<string> {
  const response = await fetch(url, init);
  if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  return response.text();
}

async function watch({ port }: RunningCoordinator, metricsPort: number): Promise<() => void> {
  const api = `http://127.0.0.1:${port}/api/v1`;
  const login = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(CREDENTIALS) };
  const headers = { authorization: JSON.parse(await ask(`${api}/auth/login`, login)).data };
  const urls = [
    ...QUESTIONS.map((question) => `${api}/verdict/${question}`),
    `http://127.0.0.1:${metricsPort}/metrics`,
  ];
  const poll = (): Promise<unknown> => Promise.all(urls.map((url) => ask(url, { headers })));
  await poll();
  // A poll can be cut off when the node wakes from a frozen turn, or stops.
  const timer = setInterval(() => poll().catch(() => {}), POLL_PERIOD_MS);
  return () => clearInterval(timer);
}

/** `tcc` on a node that is scraped and has the console's requests made of it, beside one with metrics off. */
export async function watched(schedule: Schedule): Promise<string> {
  const load = { workload: 'tcc' } as const;
  const metricsPort = await freePort();
  const properties = {
    'metrics.enabled': true,
    'metrics.exporterPrometheusPort': metricsPort,
    'console.user.username': CREDENTIALS.username,
    'console.user.password': CREDENTIALS.password,
  };
  const entrants: (Entrant & Task)[] = [
    { name: 'watched', load, properties, prepare: (_, node) => watch(node, metricsPort) },
    { name: 'unwatched', load },
  ];
  return comparison(await contest('file', entrants, schedule));
}
