import { hopsFromClient } from "../../pipeline/client-address.js";
import { Refusal } from "../../pipeline/denial.js";
import { type IncomingMessage, METHODS } from "../../pipeline/node-http.js";
import type { Arrival } from "../../pipeline/request.js";
import type { TlsPeer } from "../../pipeline/tls-peer.js";
import type { Original } from "./dialects.js";

/** The methods that the public listener takes. Go passes on `delete`, which some apps read as `DELETE`. */
const KNOWN_METHODS = new Set(METHODS);

/** These describe the check, and not the client's request. */
const OF_THE_CHECK = new Set([
  ...["host", "connection", "upgrade", "x-original-url", "x-original-method", "x-auth-request-redirect"],
  ...["x-forwarded-method", "x-forwarded-proto", "x-forwarded-host", "x-forwarded-uri", "x-forwarded-for"],
]);

const INGRESS: TlsPeer = { certificates: [], via: "ingress" };
const VOUCHING: TlsPeer = { certificates: [], via: "vouching" };

/** Anyone who may ask is an ingress, and is believed about the one hop that it saw itself. */
function addressSeenBy(ingress: string, forwardedFor: string): string {
  const nearest = forwardedFor.slice(forwardedFor.lastIndexOf(",") + 1);
  return hopsFromClient(ingress, nearest, (hop) => hop === ingress)[0] ?? ingress;
}

/** nginx and Traefik drop `Upgrade` from a check, but no handshake succeeds without a key. */
function mayBecomeWebSocket({ headers }: IncomingMessage, scheme: string): boolean {
  const named = headers.upgrade !== undefined && /websocket/i.test(headers.upgrade);
  return named || headers["sec-websocket-key"] !== undefined || scheme.startsWith("ws");
}

/** The client's request as it would have arrived, had the public listener stood in the place of the ingress. */
export function arrivalOf(
  check: IncomingMessage,
  { method, scheme, authority, target }: Original,
  vouches: boolean,
): Arrival {
  if (!KNOWN_METHODS.has(method)) throw new Refusal("request_malformed", "The method is not known");
  if (!target.startsWith("/")) throw new Refusal("path_malformed", "The path must begin with a slash");

  const rawHeaders = ["Host", authority];
  for (let index = 0; index < check.rawHeaders.length; index += 2) {
    const name = check.rawHeaders[index] ?? "";
    if (!OF_THE_CHECK.has(name.toLowerCase())) rawHeaders.push(name, check.rawHeaders[index + 1] ?? "");
  }

  if (mayBecomeWebSocket(check, scheme)) rawHeaders.push("Upgrade", "websocket");

  const forwardedFor = check.headers["x-forwarded-for"];
  let peerAddress = check.socket.remoteAddress ?? "";
  if (typeof forwardedFor === "string") {
    peerAddress = addressSeenBy(peerAddress, forwardedFor);
    const comma = forwardedFor.lastIndexOf(",");
    if (comma !== -1) rawHeaders.push("X-Forwarded-For", forwardedFor.slice(0, comma));
  }

  const encrypted = scheme === "https" || scheme === "wss";
  return { method, target, rawHeaders, peerAddress, encrypted, tlsPeer: vouches ? VOUCHING : INGRESS };
}
