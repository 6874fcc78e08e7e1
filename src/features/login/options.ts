import { z } from "zod";
import { needsPublicUrl, reference } from "../../options/references.js";
import { issuedSecret } from "../../options/secrets.js";
import { baseUrl, httpUrl, requireHttps } from "../../options/urls.js";
import { duration, flag, scopeList, text } from "../../options/values.js";
import { checkClientOrPublic, clientOptions } from "../../providers/client-auth.js";
import { checkReach, reachOptions } from "../../providers/reach.js";
import { checkTenants, tenantsOption } from "../../providers/tenants.js";
import { type ClaimSources, claimSources } from "../../tokens/verification/claims.js";
import { logoutUrlOption } from "./logout-url.js";
import { noteServices } from "./open-routes.js";
import { checkSite, siteOptions } from "./site-options.js";

const SET_BY_POSTERN =
  /^(client_id|redirect_uri|response_(?!mode$)\w+|scope|state|nonce|code_challenge\w*|resource)$/;

const paramName = z.string().refine((name) => !SET_BY_POSTERN.test(name), "is set by Postern.");

const params = z
  .record(paramName, z.union([z.literal(""), text], "must be text. Put true or false in quotes."))
  .refine(({ response_mode: mode = "query" }) => ["query", "form_post"].includes(mode), {
    path: ["response_mode"],
    message: "must be query or form_post. No other answer reaches Postern.",
  });

const sources = claimSources.unwrap().omit({ subject: true });
const ABOUT_CLAIMS = claimSources.description ?? "";

const recheck = z.union(
  [z.literal("off"), duration("1s", "400d")],
  'must be a duration of 1s or more, such as 15m, or "off".',
);
const ABOUT_RECHECK = "How old the provider's word on a person may grow.";

const keepWithoutRefresh = flag
  .default(false)
  .describe("Lets a login that has no refresh token outlast its access token, with its claims as they were.");

/** What every type of login has. */
const loginOptions = {
  label: text.optional().describe("The provider's name in the chooser. By default the authenticator's."),
  params: params.default({}).describe("Further parameters of the login request. An empty one is not sent."),
  claims: sources.prefault({}).describe(ABOUT_CLAIMS),
  subjectPrefix: text
    .optional()
    .describe("Goes before `sub`, to keep two providers' users apart in the app."),
  grants: scopeList.prefault([]).describe("Scopes that every login has, besides the provider's."),
  ...siteOptions,
  logoutUrl: logoutUrlOption,
  postLogoutRedirectUri: httpUrl
    .optional()
    .describe("Where the provider returns after logout. By default `publicUrl` and `/oauth2/signed_out`."),
  idleTimeout: duration("1s", "400d")
    .prefault("7d")
    .describe("A login that is not used for so long ends. An open stream does not count."),
  maxAge: duration("1s", "400d").prefault("30d").describe("Every login ends after so long."),
  recheck: recheck.optional().describe(`${ABOUT_RECHECK} Off unless set.`),
  keepUnconfirmed: duration("0", "400d")
    .prefault("24h")
    .describe("How long past `recheck` their credentials work while the provider cannot be asked."),
};

const loginClient = {
  ...clientOptions,
  clientSecret: issuedSecret.optional().describe("Its secret, unless it is public or has an assertion."),
};

const { ca, allowHttp } = reachOptions;

export const oidcOptions = z
  .strictObject({
    issuer: httpUrl.describe("The provider, exactly as its discovery document names it."),
    ...loginClient,
    ...reachOptions,
    internalUrl: baseUrl.optional().describe("Where Postern reaches the issuer, if not where browsers do."),
    tenants: tenantsOption,
    graphUrl: baseUrl
      .refine(
        (url) => URL.parse(url)?.pathname !== "/",
        "needs Graph's version, as in https://graph.microsoft.com/v1.0.",
      )
      .optional()
      .describe("Microsoft Graph with its version, to read the groups that did not fit in Entra's token."),
    scopes: scopeList
      .prefault("openid profile email")
      .describe(
        "The scopes to ask for. Most providers give a refresh token only for `offline_access`, which also sends `prompt=consent` unless `params` has a `prompt`.",
      ),
    resource: text.optional().describe("The API that access tokens are for (RFC 8707)."),
    userinfo: flag
      .optional()
      .describe(
        "Adds the claims of the provider's userinfo endpoint. By default true, unless `resource` is set.",
      ),
    ...loginOptions,
    signOut: z
      .enum(["provider", "provider-with-hint", "local"])
      .default("provider")
      .describe("Whether logout goes on to the provider, and whether with the ID token as a hint."),
    recheck: recheck.optional().describe(`${ABOUT_RECHECK} Off unless set, but 15m with \`account.logto\`.`),
    keepWithoutRefresh,
  })
  .superRefine(needsPublicUrl)
  .superRefine(requireHttps("issuer", "graphUrl"))
  .superRefine(checkReach)
  .superRefine(checkClientOrPublic)
  .superRefine(checkTenants)
  .superRefine(checkSite)
  .refine(({ logoutUrl, signOut }) => logoutUrl === undefined || signOut === "provider", {
    path: ["signOut"],
    message: 'cannot stand beside "logoutUrl", which says all of where a logout goes. Keep one.',
  })
  .describe("Logs browsers in at an OpenID Connect provider, and accepts the cookie that results.");

export const githubOptions = z
  .strictObject({
    clientId: text.describe("The client id of an OAuth app or a GitHub App."),
    clientSecret: issuedSecret.describe("Its secret."),
    url: baseUrl.prefault("https://github.com").describe("GitHub, or your Enterprise Server."),
    apiUrl: baseUrl
      .optional()
      .describe("Its REST API. By default `https://api.github.com`, or for a server `url` and `/api/v3`."),
    ca,
    allowHttp,
    scopes: scopeList
      .prefault("user:email read:org")
      .describe("Without `user:email` no address is read, and without `read:org` no groups."),
    ...loginOptions,
    recheck: recheck
      .prefault("15m")
      .describe(
        `${ABOUT_RECHECK} Asking takes four calls or more. With \`off\`, groups are read only at a login or a refresh, and a logout revokes the token.`,
      ),
  })
  .superRefine(needsPublicUrl)
  .superRefine(requireHttps("url", "apiUrl"))
  .superRefine(checkSite)
  .superRefine(noteServices)
  .describe("Logs browsers in at GitHub. Their groups are each `org` and `org:team`.");

export const oauth2Options = z
  .strictObject({
    authorizationUrl: httpUrl.describe("Where browsers log in."),
    tokenUrl: httpUrl.describe("Where a code is exchanged for tokens."),
    userUrl: httpUrl.describe("Answers an access token with its user, in JSON."),
    revocationUrl: httpUrl.optional().describe("Where a logout revokes the token (RFC 7009)."),
    issuer: httpUrl
      .optional()
      .describe(
        "What its people are known by, with their subject. By default `authorizationUrl`. A callback's `iss` must be this, or by default on that origin.",
      ),
    ...loginClient,
    ca,
    allowHttp,
    scopes: scopeList.prefault([]).describe("The scopes to ask for."),
    ...loginOptions,
    claims: sources
      .extend({
        subject: text
          .optional()
          .describe("An id that a person keeps for life. By default `sub`, or else `id`."),
        email: text
          .default("email")
          .describe("Ignored unless it is called verified, or `trustEmail` is set."),
        emailVerified: text
          .optional()
          .describe("By default `email_verified`, `verified_email` or `verified`, whichever is there."),
        // A user API describes a person at the provider, perhaps in their own words, and not their rights here.
        groups: text.optional().describe("A list, one value, or an object's keys. By default none are read."),
        roles: text.optional().describe("The same."),
        tenant: text.optional().describe("The caller's organisation or workspace. By default none."),
        scopes: text.default("scope").describe("`scope` is what the token endpoint granted."),
      })
      .prefault({})
      .describe("Where identity fields are in the answer of `userUrl`: a member's name, or a dotted path."),
    trustEmail: flag
      .default(false)
      .describe("Takes an address of which the provider says nothing as verified."),
    keepWithoutRefresh,
  })
  .superRefine(needsPublicUrl)
  .superRefine(requireHttps("authorizationUrl", "tokenUrl", "userUrl", "revocationUrl"))
  .superRefine(checkClientOrPublic)
  .superRefine(checkSite)
  .describe("Logs browsers in at a provider that has OAuth 2 and a user API, but no OpenID Connect.");

export type OidcOptions = z.output<typeof oidcOptions>;
export type GithubOptions = z.output<typeof githubOptions>;
export type Oauth2Options = z.output<typeof oauth2Options>;

const LOGIN_TYPES = ["oidc", "github", "oauth2"] as const;

/** The name of an authenticator that logs browsers in. */
export const loginReference = reference("authenticators", ...LOGIN_TYPES);

/** What is left of a login's options once its type has had its say. */
export interface LoginOptions extends Omit<z.output<z.ZodObject<typeof loginOptions>>, "claims"> {
  readonly claims: Omit<ClaimSources, "subject">;
  readonly type: (typeof LOGIN_TYPES)[number];
  /** Those that its people are known by. Each of Entra's tenants is one. */
  readonly issuers: readonly string[];
  readonly tenants?: readonly string[] | undefined;
  readonly scopes: readonly string[];
  readonly signOut?: OidcOptions["signOut"];
  readonly keepWithoutRefresh?: boolean;
}

export function oauth2Issuer({ issuer, authorizationUrl }: Oauth2Options): string {
  return issuer ?? authorizationUrl.replace(/\?.*/s, "");
}
