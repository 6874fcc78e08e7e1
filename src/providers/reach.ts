import type { z } from "zod";
import { certificates } from "../options/secrets.js";
import { baseUrl, httpUrl, requireHttps } from "../options/urls.js";
import { flag } from "../options/values.js";

export const allowHttp = flag.default(false).describe("Allows plain http beyond loopback.");

/** The options that say how a provider is reached. Check them with `checkReach`, and use them through `reachOf`. */
export const reachOptions = {
  discoveryUrl: httpUrl
    .optional()
    .describe("The discovery document, if it is not below `issuer`, as at Azure B2C."),
  internalUrl: baseUrl.optional().describe("Where Postern reaches the issuer, if not at its own address."),
  ca: certificates
    .optional()
    .describe("The authorities to trust for the provider, in place of the system's."),
  allowHttp,
};

/**
 * A provider and the way to it, as plain data with no secret in it. Give it to `callProvider`, `fetchObject`,
 * `remoteKeys` or `discover` with the provider's public addresses: they apply all of it.
 */
export interface Reach {
  /** The name that logs and metrics use. */
  readonly provider: string;
  readonly issuer?: string;
  readonly discoveryUrl?: string;
  readonly internalUrl?: string;
  readonly ca?: string;
  readonly allowHttp?: boolean;
  /** What to check when it refuses our client, where the options for that are not the usual ones. */
  readonly clientRemedy?: string;
  /** A file with a Bearer token, and the one origin that is shown it. */
  readonly token?: { readonly file: string; readonly origin: string };
  /** The app behind Postern, which is reached as an upstream is: never through `outboundProxy`. */
  readonly isOwnApp?: boolean;
}

/** A name alone stands for a provider that is reached in the usual way. */
export type Callee = Reach | string;

type Given = Omit<Reach, "provider" | "token" | "isOwnApp">;

export function reachOf<Options extends Given>(
  provider: string,
  options: Options,
): Reach & Pick<Options, "issuer"> {
  const { issuer, discoveryUrl, internalUrl, ca, allowHttp, clientRemedy } = options;
  return { provider, issuer, discoveryUrl, internalUrl, ca, allowHttp, clientRemedy };
}

export function ownApp(name: string): Reach {
  return { provider: name, isOwnApp: true };
}

export function checkReach(
  options: z.output<z.ZodObject<typeof reachOptions>> & { issuer?: string | string[] },
  context: z.RefinementCtx,
): void {
  const issuers = [options.issuer ?? []].flat();
  const complain = (key: string, message: string) =>
    context.addIssue({ code: "custom", path: [key], message });

  requireHttps("discoveryUrl", "internalUrl")(options, context);
  if (options.discoveryUrl && issuers.length !== 1) complain("discoveryUrl", 'needs exactly one "issuer".');
  if (options.internalUrl && (issuers.length !== 1 || !httpUrl.safeParse(issuers[0]).success)) {
    complain("internalUrl", 'needs exactly one "issuer", whose address it stands for.');
  }
}

/** An `internalUrl` with no path stands for the issuer's origin alone. */
function sidesOf({ issuer, internalUrl }: Reach): { outer: string; inner: string } | undefined {
  if (issuer === undefined || internalUrl === undefined) return undefined;

  const hasPath = new URL(internalUrl).pathname !== "/";
  return { outer: hasPath ? issuer.replace(/\/$/, "") : new URL(issuer).origin, inner: internalUrl };
}

function rebase(address: string, from: string, to: string): string {
  return address.startsWith(`${from}/`) ? to + address.slice(from.length) : address;
}

/** Where Postern really calls an address of the provider's. `callProvider` applies this itself. */
export function inward(reach: Reach, address: string): string {
  const sides = sidesOf(reach);
  return sides ? rebase(address, sides.outer, sides.inner) : address;
}

/** The address for browsers, where the provider listed its inner one. */
export function outward(reach: Reach, address: string): string {
  const sides = sidesOf(reach);
  return sides ? rebase(address, sides.inner, sides.outer) : address;
}

/** For a call to the inner address: many providers build their addresses, and some their issuer, from the request. */
export function forwardingHeaders(reach: Reach, called: URL): Record<string, string> {
  const sides = sidesOf(reach);
  if (sides === undefined || called.origin !== new URL(sides.inner).origin) return {};

  const { host, protocol } = new URL(sides.outer);
  return { "x-forwarded-host": host, "x-forwarded-proto": protocol.slice(0, -1) };
}
