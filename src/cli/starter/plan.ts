import type { z } from "zod";
import { upstreamOptions } from "../../config/upstreams.js";
import { baseUrl, httpUrl, isExposed, isLoopback, listenAddress } from "../../options/urls.js";
import { headerText } from "../../options/values.js";
import { emailList } from "../../policy/emails.js";
import { isOfManyTenants, isOpenToAll, isPublicMail } from "./providers.js";

export interface InitFlags {
  readonly upstream?: string;
  readonly listen?: string;
  readonly issuer?: string;
  readonly clientId?: string;
  readonly publicUrl?: string;
  readonly allow?: readonly string[];
}

export interface LoginPlan {
  readonly issuer: string;
  readonly clientId: string;
  readonly publicUrl: string;
  /** Whether a proxy on this machine must stand between `publicUrl` and the listener. */
  readonly isBehindLocalProxy: boolean;
  /** Entries of `require.emails`, or everyone who can log in. */
  readonly allowed: readonly string[] | "anyone";
}

/** What a first configuration says, once the flags are checked and the rest is chosen. */
export interface Plan {
  readonly upstream: string;
  readonly listen: string;
  readonly opsListen: string;
  /** Where a client on this machine reaches the listener. */
  readonly localUrl: string;
  readonly isLocalOnly: boolean;
  readonly login?: LoginPlan;
}

const DEFAULT_UPSTREAM = "http://127.0.0.1:3000";

/** Holds a flag to the rules of the option that it becomes. The value is not repeated, as it may hold a password. */
function checked<Schema extends z.ZodType>(flag: string, schema: Schema, value: string): z.output<Schema> {
  if (value === "") throw new Error(`${flag} is empty. Give it a value or leave it out.`);
  if (/\p{C}/u.test(value))
    throw new Error(`${flag} holds a control or an invisible character. Type it anew.`);

  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new Error(`${flag} ${result.error.issues[0]?.message}`);
}

function localPortOf(address = ""): number | undefined {
  const url = URL.parse(address);
  if (url === null || !(isLoopback(url.hostname) || url.hostname === "0.0.0.0")) return undefined;
  return Number(url.port || (url.protocol === "https:" ? 443 : 80));
}

function firstPortFrom(port: number, taken: readonly (number | undefined)[]): number {
  return taken.includes(port) ? firstPortFrom(port + 1, taken) : port;
}

function entryFor(written: string): string {
  const entry = written.includes("@") ? written : `@${written}`;
  if (!/^[^@\s#;]*@(\*?\.)?[\w-]+(\.[\w-]+)+$/.test(entry) || !emailList.safeParse(entry).success) {
    throw new Error(
      `--allow takes ada@example.com, example.com, *.example.com or anyone, and not "${written}".`,
    );
  }
  if (isPublicMail(entry)) {
    throw new Error(`--allow ${written} would let in anyone who signs up there. Name each address.`);
  }
  return entry;
}

function allowedBy(flags: readonly string[] | undefined, issuer: string): LoginPlan["allowed"] {
  if (flags === undefined) return isOpenToAll(issuer) ? [] : "anyone";

  const written = flags.flatMap((list) => list.split(",")).map((entry) => entry.trim());
  if (!written.includes("anyone")) return written.map(entryFor);
  if (written.length > 1)
    throw new Error("--allow anyone leaves nobody to name. Give it alone, or leave it out.");
  return "anyone";
}

function issuerFrom(given: string): string {
  const issuer = checked("--issuer", httpUrl, given).replace(/\/\.well-known\/openid-configuration\/?$/, "");
  if (issuer.includes("?")) throw new Error("--issuer must not hold a query.");
  if (isExposed(issuer)) {
    throw new Error(
      '--issuer uses plain http. Use https. On a private network, write http in the file afterwards, with "allowHttp: true".',
    );
  }
  if (isOfManyTenants(issuer)) {
    throw new Error("--issuer must name your tenant: https://login.microsoftonline.com/TENANT_ID/v2.0.");
  }
  if (new URL(issuer).hostname === "github.com") {
    throw new Error(
      'GitHub has no OpenID Connect login, so nothing was written. Copy the file with "type: github" from docs/providers.md.',
    );
  }
  return issuer;
}

function loginFrom(flags: InitFlags, ownUrl: string, isLocalOnly: boolean): LoginPlan | undefined {
  const { clientId, allow } = flags;

  if (flags.issuer === undefined) {
    const given = Object.entries({
      "--client-id": clientId,
      "--public-url": flags.publicUrl,
      "--allow": allow,
    });
    const [stray] = given.find(([, value]) => value !== undefined) ?? [];
    if (stray) throw new Error(`${stray} is for a login. Add --issuer, your provider's address.`);
    return undefined;
  }
  if (clientId === undefined) throw new Error("--issuer needs --client-id, Postern's id at that provider.");

  const issuer = issuerFrom(flags.issuer);
  const publicUrl = checked("--public-url", baseUrl, flags.publicUrl ?? ownUrl);
  const isOwnAddress = publicUrl.startsWith("http:") && localPortOf(publicUrl) === localPortOf(ownUrl);

  return {
    issuer,
    clientId: checked("--client-id", headerText, clientId),
    publicUrl,
    isBehindLocalProxy: isLocalOnly && !isOwnAddress,
    allowed: allowedBy(allow, issuer),
  };
}

/** Throws an error that names the flag, if one is wrong or lacks another. */
export function planFor(flags: InitFlags): Plan {
  const { upstream = DEFAULT_UPSTREAM, publicUrl } = flags;
  checked("--upstream", upstreamOptions.shape.url, upstream);

  // Many apps and providers are themselves on 8080 or 9090.
  const taken = [upstream, flags.issuer].map(localPortOf);
  const wanted = publicUrl?.startsWith("http:") ? localPortOf(publicUrl) : undefined;
  const listen = flags.listen ?? `127.0.0.1:${wanted ?? firstPortFrom(8080, taken)}`;
  const { host, port } = checked("--listen", listenAddress, listen);

  if (port === 0) throw new Error("--listen needs a port from 1 to 65535.");
  if (taken.includes(port)) {
    const other = taken[0] === port ? "--upstream" : "--issuer";
    throw new Error(
      `Postern and ${other} would both be on port ${port}. Give Postern another with --listen.`,
    );
  }

  const named = host.includes(":") ? `[${host}]` : host;
  const isLocalOnly = isLoopback(named);
  // Some providers take plain http for the name localhost only.
  const localUrl = `http://${["0.0.0.0", "::", "127.0.0.1"].includes(host) ? "localhost" : named}:${port}`;
  const opsListen = `127.0.0.1:${firstPortFrom(9090, [...taken, port])}`;

  return {
    upstream,
    listen,
    opsListen,
    localUrl,
    isLocalOnly,
    login: loginFrom(flags, localUrl, isLocalOnly),
  };
}
