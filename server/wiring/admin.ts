import { Activity } from '../admin/activity/activity.js';
import { Controls } from '../admin/api/controls.js';
import { Explainer } from '../admin/api/explainer.js';
import { healthRoutes } from '../admin/api/health.js';
import { insightRoutes } from '../admin/api/insights.js';
import { seataQueryRoutes } from '../admin/api/seata-queries.js';
import { Account } from '../admin/auth/account.js';
import { Logins } from '../admin/auth/logins.js';
import { Namingservers } from '../admin/auth/namingservers.js';
import { consoleRoutes } from '../admin/console-files.js';
import { createRouter } from '../admin/http/router.js';
import { HttpServer } from '../admin/http/server.js';
import { Logger } from '../log.js';
import type { Protocol } from '../rpc/listener.js';
import type { NodeParts } from './node.js';
import type { Discovery } from './registries.js';

export interface Admin {
  /** HTTP on the service port. */
  readonly protocols: readonly Protocol[];
  /** False until the node serves, and again from SIGTERM on. */
  setReady(ready: boolean): void;
  close(): void;
}

/** On standard error and whatever the log level, but in the log's format, since the two often end up together. */
function showLogin({ username, password }: Account, format: 'text' | 'json'): void {
  const output = { write: (line: string) => console.error(line.trimEnd()) };
  const message = 'Generated a console login for this run; set console.user.password to choose your own';
  new Logger('warn', format, output).warn(message, { username, password });
}

export async function startAdmin(parts: NodeParts, discovery: Discovery): Promise<Admin> {
  const { settings, log, self, store, coordinator, rpc } = parts;
  let isReady = false;
  const account = new Account(settings.admin, log);
  const namingservers = new Namingservers(discovery.namingserverHosts, self.host);
  const logins = new Logins(account, settings.admin.tokenValidityMs, namingservers, log);
  const activity = new Activity(coordinator, rpc.requests.observers);
  const explainer = new Explainer(coordinator, rpc.clients);
  const routes = [
    logins.route,
    ...healthRoutes(store, () => isReady, log),
    ...discovery.routes,
    ...seataQueryRoutes(store),
    ...new Controls(store, coordinator.operator, explainer, log).routes,
    ...insightRoutes({ address: `${self.host}:${self.port}`, store, clients: rpc.clients, activity, explainer }),
    ...consoleRoutes(),
  ];
  const http = new HttpServer(createRouter(routes, logins, log));
  if (settings.node.consolePort !== undefined) await parts.openPort(settings.node.consolePort, [http]);

  if (account.isGenerated) showLogin(account, settings.node.logFormat);
  return {
    protocols: [http],
    setReady(ready) {
      isReady = ready;
    },
    close() {
      activity.stop();
      http.close();
    },
  };
}
