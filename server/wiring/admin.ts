import { setTimeout as sleep } from 'node:timers/promises';
import { Activity } from '../admin/activity/activity.js';
import { controlRoutes } from '../admin/api/controls.js';
import { Explainer } from '../admin/api/explainer.js';
import { healthRoutes, StoreWatch } from '../admin/api/health.js';
import { insightRoutes } from '../admin/api/insights.js';
import { seataQueryRoutes } from '../admin/api/seata-queries.js';
import { Stuck } from '../admin/api/stuck.js';
import { Account } from '../admin/auth/account.js';
import { Logins } from '../admin/auth/logins.js';
import { Namingservers } from '../admin/auth/namingservers.js';
import { Cluster } from '../admin/cluster/cluster.js';
import { Courier } from '../admin/cluster/courier.js';
import { REPORT_PERIOD_MS, ReportPoster } from '../admin/cluster/notes.js';
import { OwnReport } from '../admin/cluster/own-report.js';
import { consoleRoutes } from '../admin/console-files.js';
import { Recorder } from '../admin/history/recorder.js';
import { logTransactions } from '../admin/history/transaction-log.js';
import { createRouter } from '../admin/http/router.js';
import { HttpServer } from '../admin/http/server.js';
import { Audit } from '../admin/repairs/audit.js';
import { Dispatcher } from '../admin/repairs/dispatcher.js';
import { Repairer } from '../admin/repairs/repairer.js';
import { SharedAnswer } from '../admin/shared-answer.js';
import { Logger } from '../log.js';
import type { Protocol } from '../rpc/listener.js';
import type { NodeParts } from './node.js';
import type { Discovery } from './registries.js';

const LAST_REPORT_MS_MAX = 1000;

export interface Admin {
  /** HTTP on the service port. */
  readonly protocols: readonly Protocol[];
  /** False until the node serves, and again from SIGTERM on. */
  setReady(ready: boolean): void;
  close(): Promise<void>;
}

/** On standard error and whatever the log level, but in the log's format, since the two often end up together. */
function showLogin({ username, password }: Account, format: 'text' | 'json'): void {
  const output = { write: (line: string) => console.error(line.trimEnd()) };
  const message = 'Generated a console login for this run; set console.user.password to choose your own';
  new Logger('warn', format, output).warn(message, { username, password });
}

function startTransactionLog({ settings, coordinator, store }: NodeParts): void {
  const level = settings.history.logsTransactions ? 'info' : 'debug';
  if (level === 'debug' && settings.node.logLevel !== 'debug') return;
  // A logger of its own: these lines pass whatever the log level, and however many there are.
  const logger = new Logger(level, settings.node.logFormat, process.stdout);
  logTransactions(coordinator.events, () => store.now(), logger.write.bind(logger, level));
}

export async function startAdmin(parts: NodeParts, discovery: Discovery): Promise<Admin> {
  const { settings, log, self, store, coordinator, rpc, history, board, alarms, orphans } = parts;
  const [address, now] = [`${self.host}:${self.port}`, (): number => store.now()];
  startTransactionLog(parts);
  const recorder = history && new Recorder(coordinator, store, history, address);

  const activity = new Activity(coordinator, rpc.requests.observers);
  const report = new OwnReport({ address, store, coordinator, clients: rpc.clients, activity, alarms });
  const cluster = new Cluster(report, address, store, board);
  const courier = board && new Courier(board, address, now, log);
  const poster = courier && new ReportPoster(report, courier);
  const pruning = new SharedAnswer(() => activity.blockers.removeDecided(store, Date.now()));
  const posting = setInterval(() => Promise.all([pruning.get(), poster?.post()]), REPORT_PERIOD_MS);

  const storeWatch = new StoreWatch(store, log);
  const explainer = new Explainer(coordinator, rpc.clients, store, cluster);
  const stuck = new Stuck(store, explainer, orphans);
  const repairer = new Repairer(store, coordinator, explainer, new Audit(history, address, now, log));
  const storeRoutes = [
    ...seataQueryRoutes(store),
    ...controlRoutes(new Dispatcher(store, explainer, repairer, courier), stuck),
    ...insightRoutes({ store, storeWatch, cluster, explainer, stuck, history }),
  ];

  const account = new Account(settings.admin, log);
  const namingservers = new Namingservers(discovery.namingserverHosts, self.host);
  const logins = new Logins(account, settings.admin.tokenValidityMs, namingservers, log);
  const routes = [
    logins.route,
    ...healthRoutes(storeWatch, () => report.state === 'ready'),
    ...discovery.routes,
    ...storeRoutes.map((route) => storeWatch.explaining(route)),
    ...consoleRoutes(),
  ];
  const http = new HttpServer(createRouter(routes, logins, log));
  if (settings.node.consolePort !== undefined) await parts.openPort(settings.node.consolePort, [http]);

  if (account.isGenerated) showLogin(account, settings.node.logFormat);
  return {
    protocols: [http],
    setReady(isReady) {
      report.state = isReady ? 'ready' : 'stopping';
      void poster?.post();
    },
    async close() {
      clearInterval(posting);
      activity.stop();
      http.close();
      recorder?.stop();
      report.state = 'stopped';
      // A round that is already under way does not carry this report, so another follows it.
      const lastReport = poster?.post().then(() => courier?.makeRound());
      await Promise.race([lastReport, sleep(LAST_REPORT_MS_MAX, undefined, { ref: false })]);
      await history?.close();
    },
  };
}
