/** Runs oidc-provider on messages of our own making, so that it never sees a socket or a forged `Host`. */
import { Socket } from "node:net";
import type Provider from "oidc-provider";
import type { KoaContextWithOIDC } from "oidc-provider";
import { IncomingMessage, ServerResponse } from "../../../pipeline/node-http.js";
import type { GateRequest } from "../../../pipeline/request.js";

const HEADERS_PASSED = ["authorization", "content-type", "cookie"];

export interface Answer {
  readonly status: number;
  readonly location: string | undefined;
  /** Its cookies and its challenge. */
  readonly headers: readonly string[];
  readonly body: unknown;
  /** The clients, grants and tokens that took part. */
  readonly entities: KoaContextWithOIDC["oidc"]["entities"];
}

export interface Bridge {
  readonly provider: Provider;
  /** Throws what the provider did not expect, such as an outage of the store. */
  ask(request: GateRequest, changes?: { query?: URLSearchParams; body?: Buffer }): Promise<Answer>;
  /** The pending authorization request that this browser began. */
  interactionOf(request: GateRequest): ReturnType<Provider["interactionDetails"]>;
}

export function bridgeTo(provider: Provider): Bridge {
  const { host, protocol } = new URL(provider.issuer);
  const contexts = new WeakMap<IncomingMessage, KoaContextWithOIDC>();
  const failures = new WeakMap<IncomingMessage, unknown>();

  provider.proxy = true;
  provider.on("server_error", (context, error) => failures.set(context.req, error));
  provider.use(async (context: KoaContextWithOIDC, next) => {
    context.respond = false;
    contexts.set(context.req, context);
    await next().catch((error: unknown) => failures.set(context.req, error));
  });
  const handle = provider.callback();

  function messages(request: GateRequest, query?: URLSearchParams, body?: Buffer) {
    const incoming = new IncomingMessage(new Socket());
    incoming.method = body ? "POST" : "GET";
    incoming.url = query ? `${request.path}?${query}` : request.path;
    incoming.headers = {
      ...Object.fromEntries(HEADERS_PASSED.map((name) => [name, request.headers.get(name)])),
      host,
      "x-forwarded-proto": protocol.slice(0, -1),
      "content-length": body?.length.toString(),
    };

    if (body) incoming.push(body);
    incoming.push(null);
    incoming.complete = true;
    return [incoming, new ServerResponse(incoming)] as const;
  }

  return {
    provider,
    interactionOf: (request) => provider.interactionDetails(...messages(request)),

    async ask(request, { query, body } = {}) {
      const [incoming, outgoing] = messages(request, query, body);
      await handle(incoming, outgoing);

      const context = contexts.get(incoming);
      if (context === undefined || failures.has(incoming)) throw failures.get(incoming);

      return {
        status: outgoing.statusCode,
        location: outgoing.getHeader("location")?.toString(),
        headers: ["set-cookie", "www-authenticate"].flatMap((name) =>
          [outgoing.getHeader(name) ?? []].flat().flatMap((value) => [name, String(value)]),
        ),
        body: context.body,
        entities: context.oidc?.entities ?? {},
      };
    },
  };
}
