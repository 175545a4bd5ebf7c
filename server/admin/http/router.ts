import type { IncomingHttpHeaders } from 'node:http';
import { causeOf, type Log } from '../../../store/base/runtime.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import { BadRequest, failure, type HttpReply, type Route } from '../route.js';

/** A whole request, not yet routed. */
export interface Arrival {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
  readonly peerHost: string;
  readonly signal: AbortSignal;
}

export interface Caller {
  readonly user: string | undefined;
  readonly isReadOnly?: boolean;
}

/** Tells who is asking, or gives the reply that turns them away. */
export interface Gate {
  admit(route: Route, arrival: Arrival, parameters: URLSearchParams): Promise<Caller | HttpReply>;
}

function parametersOf({ headers, body }: Arrival, query: string): URLSearchParams {
  const isForm = headers['content-type']?.toLowerCase().startsWith('application/x-www-form-urlencoded');
  return new URLSearchParams(isForm ? `${query}&${body}` : query);
}

export function createRouter(routes: readonly Route[], gate: Gate, log: Log): (arrival: Arrival) => Promise<HttpReply> {
  return async (arrival) => {
    const { url, body, peerHost, signal } = arrival;
    const [path = ''] = url.split('?', 1);
    const method = arrival.method === 'HEAD' ? 'GET' : arrival.method;
    const onPath = routes.filter((candidate) => candidate.path === path);
    if (onPath.length === 0) return failure('there is no such route', '404', 404);
    const route = onPath.find(({ methods }) => methods.includes(method));
    if (route === undefined) {
      const allow = onPath.flatMap(({ methods }) => methods).join(', ');
      return { ...failure(`this route takes ${allow}`, '405', 405), headers: { allow } };
    }
    try {
      const parameters = parametersOf(arrival, url.slice(path.length + 1));
      const admission = await gate.admit(route, arrival, parameters);
      if (!('user' in admission)) return admission;
      const { user, isReadOnly = false } = admission;
      if (isReadOnly && !route.onlyReads) return failure('this account may only look', '403', 403);
      return await route.handle({ method, parameters, body, peerHost, user, isReadOnly, signal });
    } catch (error) {
      if (error instanceof BadRequest) return failure(error.message, '400', 400);
      if (!signal.aborted) log.summarise('An HTTP request failed', { path, cause: causeOf(error) });
      return failure(route.access === 'open' ? 'the request failed' : maskSecrets(causeOf(error)), '500', 500);
    }
  };
}
