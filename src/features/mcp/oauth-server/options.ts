import { z } from "zod";
import { serviceHosts } from "../../../options/hosts.js";
import { needsPublicUrl } from "../../../options/references.js";
import { scope } from "../../../options/scope.js";
import { suggest } from "../../../options/suggest.js";
import { duration, flag, integer, listOf, scopeList, text, textLike } from "../../../options/values.js";
import { loginReference } from "../../login/index.js";

const scopeTerms = z.strictObject({
  description: text.optional().describe("What the consent page says of it."),
  roles: listOf(text).optional().describe("Only a user with one of these can grant it."),
  groups: listOf(text).optional().describe("The same for groups. With `roles`, both must hold."),
});

const redirectHost = textLike(
  /^([a-z0-9.-]+|[a-z][a-z0-9.+-]*:)$/,
  'must be a host in lower case such as claude.ai, "localhost", or an app\'s scheme such as "cursor:".',
);

const scopesByName = z.record(z.string(), scopeList).catch({});
const routeOutline = z.object({
  require: z.object({ scopes: scopeList }).catch({ scopes: [] }),
  mcp: z.object({ tools: scopesByName, methods: scopesByName, scopes: scopeList.catch([]) }),
});

/** A limit on a misspelt scope would leave the real one open to all. */
const usedScope = z.string().superRefine((name, context) => {
  const used = [scope().data.routes].flat().flatMap((route) => {
    const { require, mcp } = routeOutline.safeParse(route).data ?? {};
    return [
      require?.scopes ?? [],
      mcp?.scopes ?? [],
      ...Object.values(mcp?.tools ?? {}),
      ...Object.values(mcp?.methods ?? {}),
    ].flat();
  });
  if (!used.includes(name))
    context.addIssue(`is no scope of any MCP route. ${suggest(name, [...new Set(used)])}`);
});

export const oauthServerOptions = z
  .strictObject({
    login: loginReference.describe("The authenticator that logs users in."),
    prefix: textLike(/^(\/[\w-]+)+$/, "must be a plain path such as /oauth.")
      .default("/oauth")
      .describe("Where the endpoints are."),
    host: serviceHosts,
    scopes: z
      .record(usedScope, scopeTerms)
      .default({})
      .describe("Descriptions and limits, by scope. Any user can grant a scope that has no limit."),
    accessTokenTtl: duration("1s", "1d").prefault("15m").describe("The life of an access token."),
    idleTimeout: duration("1m", "365d")
      .prefault("14d")
      .describe("A grant ends if it is not refreshed for so long."),
    maxAge: duration("1m", "3650d").prefault("30d").describe("It ends after this time in any case."),
    redirectHosts: listOf(redirectHost)
      .optional()
      .describe(
        "Where clients may be: hosts, `localhost`, or schemes such as `cursor:`. By default anywhere, and a faulty request is then redirected only to loopback.",
      ),
    registration: flag.default(true).describe("Lets clients register themselves."),
    registrationsPerHour: integer(1).default(60).describe("How many may register from one address."),
    unusedClientTtl: duration("1s", "30d")
      .prefault("1d")
      .describe("How long a client that nobody allows is kept."),
    metadataDocuments: flag.default(true).describe("Takes an https address as a client id, and fetches it."),
  })
  .superRefine(needsPublicUrl)
  .superRefine((_options, context) => {
    const path = URL.parse(String(scope().data.publicUrl))?.pathname ?? "/";
    if (path !== "/") context.addIssue('needs a "publicUrl" with no path: clients look for it at the root.');
  })
  .describe("An OAuth 2.1 server for MCP clients, which leaves the login to your provider.");

export type OAuthServerOptions = z.output<typeof oauthServerOptions>;

/** The server's paths. */
export function pathsUnder(prefix: string) {
  return {
    authorization: `${prefix}/authorize`,
    consent: `${prefix}/consent`,
    token: `${prefix}/token`,
    registration: `${prefix}/register`,
    revocation: `${prefix}/revoke`,
  };
}
