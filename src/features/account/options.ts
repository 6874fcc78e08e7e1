import { z } from "zod";
import { brandOptions } from "../../options/brand.js";
import { serviceHosts } from "../../options/hosts.js";
import { prefixOption } from "../../options/paths.js";
import { reference } from "../../options/references.js";
import { entriesOf } from "../../options/scope.js";
import { issuedSecret } from "../../options/secrets.js";
import { baseUrl, httpUrl, requireHttps } from "../../options/urls.js";
import { duration, flag, integer, listOf, scopeList, text } from "../../options/values.js";
import { corsOptions } from "../../policy/cors.js";
import { compileRules, requireOptions } from "../../policy/require.js";
import { allowHttp } from "../../providers/oauth-client.js";
import { adminsOption } from "../people/index.js";

const logtoOptions = z
  .strictObject({
    endpoint: baseUrl.transform((url) => url.replace(/\/api$/, "")).describe("Logto's address."),
    appId: text.describe("A machine-to-machine app with access to the Management API."),
    appSecret: issuedSecret.describe("Its secret."),
    resource: text.optional().describe("The API's indicator. By default, the one that `endpoint` calls for."),
    login: reference("authenticators", "oidc")
      .optional()
      .describe("The login whose users are Logto's. Needed if `authenticate` names several."),
    webhookKey: issuedSecret
      .optional()
      .describe("The signing key of a webhook to `/api/account/logto-events`."),
    allowHttp,
  })
  .superRefine(requireHttps("endpoint"));

const withConnection = z.object({ credential: z.object({ type: z.literal("connection") }) });

/** Upstreams are compiled after services, and the calls must not hide an app's paths where they are of no use. */
function hasConnection(): boolean {
  return Object.values(entriesOf("upstreams")).some((each) => withConnection.safeParse(each).success);
}

export const accountOptions = z
  .strictObject({
    authenticate: listOf(reference("authenticators")).describe(
      "How users are recognised. Only a browser login may change anything.",
    ),
    require: requireOptions
      .transform(compileRules)
      .optional()
      .describe(
        "Who may use the service at all. A key stops working when its user no longer meets it; in `when`, `request` is then the key's own.",
      ),
    admins: adminsOption.describe(
      "Who gets the admin pages, as the parts of `require`, or false for nobody. By default the role `admin`, within its own tenant if it has one.",
    ),
    keys: reference("authenticators").optional().describe("The authenticator whose keys users may make."),
    scopes: scopeList.prefault([]).describe("The most that a user's key may have."),
    maxKeys: integer(1, 1000).default(25).describe("The most active keys of one user."),
    publicProfiles: flag
      .default(false)
      .describe("Shows anyone a user's display name, bio and avatar, at `/api/users/:id/profile`."),
    connections: flag
      .optional()
      .transform((given) => given ?? hasConnection())
      .describe(
        "Lets users list and unlink their accounts elsewhere. By default, if an upstream has a `connection`; `true` keeps that after the last is removed.",
      ),
    logto: logtoOptions
      .optional()
      .describe("Adds password and email changes and account deletion, and looks users up."),
    onDelete: httpUrl.optional().describe("Gets a signed POST before an account is deleted."),
    token: reference("tokens").optional().describe("Signs that call. By default a generated key does."),
    recentLogin: duration("1s", "400d")
      .prefault("10m")
      .describe("How old a login may be to change the email, set a first password or delete the account."),
    brand: brandOptions.optional().describe("Counts for whatever the top-level `brand` leaves out."),
    cors: corsOptions.optional().describe("For an app that calls the API from another origin."),
    prefix: prefixOption,
    host: serviceHosts,
  })
  .superRefine(({ onDelete, logto }, context) => {
    if (onDelete === undefined || logto !== undefined) return;
    context.addIssue({
      code: "custom",
      path: ["onDelete"],
      message: 'needs "logto", which deletes accounts.',
    });
  })
  .describe("Lets users manage their profile, keys, logins and account, by API and in pages.");

export type AccountOptions = z.output<typeof accountOptions>;
export type LogtoOptions = z.output<typeof logtoOptions>;
