import { hash } from "node:crypto";
import { z } from "zod";
import { defineAuthenticator } from "../options/definition.js";
import { exactlyOneOf } from "../options/references.js";
import { strongSecret } from "../options/secrets.js";
import { keepFromApps, readingFrom, sourceOptions } from "../options/sources.js";
import { listOf, scopeList, text, textLike } from "../options/values.js";
import { ABSENT, accepted, findKey } from "../pipeline/authenticator.js";
import { createIdentity } from "../pipeline/identity.js";

/** An identity that the configuration spells out. */
export const identityOptions = {
  subject: text.describe("Who the caller is."),
  scopes: scopeList.optional().describe("Their scopes."),
  roles: listOf(text, 0).optional().describe("Their roles."),
  groups: listOf(text, 0).optional().describe("Their groups."),
  email: text.optional().describe("Their email address."),
  username: text.optional().describe("The name that they go by."),
  tenant: text.optional().describe("Their tenant."),
};

const keyEntry = z
  .strictObject({
    ...identityOptions,
    key: strongSecret(16)
      .refine(
        (key) => /^[!-~]*$/.test(key),
        "must be printable ASCII with no spaces, to be sent in a header.",
      )
      .optional()
      .describe("The key, of 16 characters or more."),
    sha256: textLike(/^[0-9a-f]{64}$/i, "must be 64 hex digits.")
      .optional()
      .describe("The key's SHA-256 in hex, in place of `key`."),
  })
  .superRefine(exactlyOneOf("key", "sha256"));

function digestOf({ key = "", sha256 }: z.output<typeof keyEntry>): string {
  return sha256?.toLowerCase() ?? hash("sha256", key);
}

/** May be empty: a reload that refused to remove the last key would leave that key working. */
const distinctKeys = listOf(keyEntry, 0).superRefine((entries, context) => {
  const seen = new Set<string>();
  entries.map(digestOf).forEach((digest, index) => {
    if (seen.has(digest))
      context.addIssue({ code: "custom", path: [index], message: "repeats an earlier key." });
    seen.add(digest);
  });
});

export const staticKey = defineAuthenticator({
  type: "static-key",
  options: z
    .strictObject({
      keys: distinctKeys.describe("The keys, and whose they are. `[]` accepts nobody."),
      ...sourceOptions("`X-API-Key`, or else `bearer`"),
    })
    .describe("Accepts keys listed in the configuration, with no store."),

  create(given, wiring) {
    const { name } = wiring;
    // The time that a look-up by digest takes tells nothing about a key.
    const byDigest = new Map(
      given.keys.map((entry) => {
        const { key: _key, sha256: _sha256, ...fields } = entry;
        return [digestOf(entry), accepted(createIdentity({ ...fields, authenticator: name }))];
      }),
    );

    const verify = (key: string) => byDigest.get(hash("sha256", key)) ?? ABSENT;
    keepFromApps(wiring, (value) => verify(value) !== ABSENT);

    return { name, ...readingFrom(given, findKey, wiring), verify };
  },
});
