/** How one call travels: straight, or through `outboundProxy`. */
import { request as httpsRequest } from "node:https";
import type { Readable } from "node:stream";
import type { ProxyAgent } from "undici";
import type { OutboundProxy } from "../options/outbound-proxy.js";
import { request as httpRequest } from "../pipeline/node-http.js";
import { exceptedBy } from "./no-proxy.js";

export const PROVIDER_TIMEOUT_MS = 5000;

export interface Outgoing {
  readonly method: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | Uint8Array | undefined;
  readonly ca: string | undefined;
  readonly signal: AbortSignal;
}

export interface Incoming {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Readable;
}

export interface Transport {
  /** The proxy's origin, or why there is none. */
  readonly via: { readonly proxy: string } | "no proxy set" | "excepted" | "never proxied";
  send(url: URL, outgoing: Outgoing): Promise<Incoming>;
}

function sendStraight(url: URL, { body, headers, ...options }: Outgoing): Promise<Incoming> {
  const request = url.protocol === "https:" ? httpsRequest : httpRequest;
  const length = body === undefined ? undefined : { "content-length": Buffer.byteLength(body) };

  return new Promise((resolve, reject) => {
    request(url, { ...options, headers: { ...headers, ...length } }, (answer) =>
      resolve({ status: answer.statusCode ?? 0, headers: answer.headers, body: answer }),
    )
      .on("error", reject)
      // Node says nothing else when the answer is a 101.
      .on("close", () => reject(Object.assign(new Error(), { code: "ECONNRESET" })))
      .end(body);
  });
}

function throughProxy({ origin, authorization, exceptions }: OutboundProxy) {
  // One for each `ca` in the configuration.
  const agents = new Map<string | undefined, Promise<ProxyAgent>>();

  async function open(ca: string | undefined): Promise<ProxyAgent> {
    const { Pool, ProxyAgent } = await import("undici");

    return new ProxyAgent({
      uri: origin,
      token: authorization,
      // Most proxies tunnel to port 443 alone, so plain http is handed over as it is.
      proxyTunnel: false,
      proxyTls: { timeout: PROVIDER_TIMEOUT_MS },
      requestTls: { ca, timeout: PROVIDER_TIMEOUT_MS },
      clientFactory: (proxy, options) => new Pool(proxy, { ...options, headersTimeout: PROVIDER_TIMEOUT_MS }),
    });
  }

  async function request(url: URL, { ca, ...options }: Outgoing): Promise<Incoming> {
    const agent = agents.get(ca) ?? open(ca);
    agents.set(ca, agent);

    const target = { origin: url.origin, path: url.pathname + url.search };
    const { statusCode, headers, body } = await (await agent).request({ ...options, ...target });
    return { status: statusCode, headers, body };
  }

  return {
    via: { proxy: origin },
    excepts: exceptedBy(exceptions),

    send: (url: URL, outgoing: Outgoing) =>
      new Promise<Incoming>((resolve, reject) => {
        // undici heeds the signal only once it has a connection.
        outgoing.signal.addEventListener("abort", () => reject(outgoing.signal.reason));
        request(url, outgoing).then(resolve, reject);
      }),

    /** Calls that are under way finish first. */
    close(): void {
      for (const agent of agents.values()) agent.then((each) => each.close()).catch(() => {});
    },
  };
}

/** One for each gateway that is compiled and not stopped: two, while a reload is under way. */
const inUse: { readonly proxy: ReturnType<typeof throughProxy> | undefined }[] = [];

/**
 * Sends this process's calls to providers through a proxy, or through none, until the returned function is called.
 * Each gateway does this, so what outlives a reload follows the new setting, and a failed reload changes nothing.
 */
export function useOutboundProxy(setting: OutboundProxy | undefined): () => void {
  const entry = { proxy: setting && throughProxy(setting) };
  inUse.push(entry);

  return () => {
    if (inUse.includes(entry)) inUse.splice(inUse.indexOf(entry), 1);
    entry.proxy?.close();
  };
}

export function transportTo(url: URL, isOwnApp: boolean): Transport {
  const proxy = inUse.at(-1)?.proxy;

  if (isOwnApp) return { via: "never proxied", send: sendStraight };
  if (proxy === undefined) return { via: "no proxy set", send: sendStraight };
  return proxy.excepts(url) ? { via: "excepted", send: sendStraight } : proxy;
}
