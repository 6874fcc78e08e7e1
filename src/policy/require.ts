import { z } from "zod";
import { listOf, scopeList, text } from "../options/values.js";
import { because, type Denial, denial } from "../pipeline/denial.js";
import { claimAt, type Identity, type Membership } from "../pipeline/identity.js";
import type { Rule } from "../pipeline/route.js";
import { claimsLeftOut, vouchedClaims } from "../tokens/verification/claims.js";
import { emailDomainList, emailDomainsRule, emailList, emailsRule } from "./emails.js";
import { expression } from "./expression.js";
import { whyLeftOut, whyMissing } from "./missing-claims.js";

const scalar = z.union([z.string(), z.number(), z.boolean()], "must be a string, a number or a boolean.");

export const requireOptions = z.strictObject({
  scopes: scopeList
    .refine((scopes) => scopes.length > 0, "is an empty list. Give it an entry or leave it out.")
    .optional()
    .describe("All of these."),
  roles: listOf(text).optional().describe("Any of these."),
  groups: listOf(text).optional().describe("Any of these."),
  emails: emailList
    .optional()
    .describe(
      "Any of these addresses, or `@example.com`, in any letter case: a list, or a file's text. An unverified one never passes.",
    ),
  emailDomains: emailDomainList
    .optional()
    .describe(
      "Any of these. `*.example.com` is every name below, but not example.com. An unverified address never passes.",
    ),
  claims: z
    .record(z.string(), listOf(scalar))
    .optional()
    .describe("Each claim must be, or hold, one of its values. A name may be a dotted path."),
  when: expression.optional().describe("A CEL expression over `identity`, `claims` and `request`."),
});

export function missingScopes(
  needed: readonly string[],
  message = `Needs the scope ${needed.join(" and ")}`,
): Denial {
  return { ...denial("insufficient_scope", message), challenge: { scope: needed.join(" ") } };
}

/** `insufficient_scope` sends a client through another login, so a caller whom that cannot help is plainly refused. */
export function lacksScopes(identity: Identity, needed: readonly string[], lacking: Denial): Denial {
  const barred = needed.filter((scope) => identity.grantableScopes?.includes(scope) === false);
  if (barred.length === 0) return lacking;

  const advice = "Logging in again will not help: ask an administrator";
  return denial(
    "forbidden",
    `${lacking.message}, and this user may not grant ${barred.join(" or ")}. ${advice}`,
  );
}

function scopesRule(needed: readonly string[]): Rule {
  const lacking = missingScopes(needed);

  return {
    name: `scopes: ${needed.join(" and ")}`,
    check: (identity) =>
      needed.every((scope) => identity.scopes.includes(scope))
        ? undefined
        : lacksScopes(identity, needed, lacking),
  };
}

export function membershipRule(field: Membership, wanted: readonly string[]): Rule {
  const objection = denial("forbidden", `The caller has none of the required ${field}`);
  const byLowerCase = new Map(wanted.map((name) => [name.toLowerCase(), name]));

  return {
    name: `${field}: ${wanted.join(" or ")}`,
    check(identity) {
      if (wanted.some((name) => identity[field].includes(name))) return undefined;
      if (identity.leftOut?.includes(field)) return because(objection, whyLeftOut(field));

      const misspelt = identity[field].map((name) => byLowerCase.get(name.toLowerCase())).find(Boolean);
      if (misspelt) return because(objection, `The provider spells "${misspelt}" in another letter case`);
      if (identity[field].length > 0) return objection;

      if (identity.claims[field] !== undefined) {
        return because(objection, `The claim ${field} gives none. If it should, check "claims.${field}"`);
      }
      const elsewhere = `If the provider has another name for it, set "claims.${field}"`;
      return because(objection, `${whyMissing(identity, field)}. ${elsewhere}`);
    },
  };
}

function claimRule(path: string, wanted: readonly unknown[]): Rule {
  // A value from a variable is text, and stands for the number or boolean that it spells.
  const isWanted = (value: unknown) =>
    wanted.includes(value) ||
    (["number", "boolean"].includes(typeof value) && wanted.includes(String(value)));
  const objection = {
    ...denial("forbidden", `The claim ${path} does not have a required value`),
    judged: path,
  };

  return {
    name: `claims.${path}: ${wanted.join(" or ")}`,
    check(identity) {
      const value = claimAt(vouchedClaims(identity), path);
      if ([value].flat().some(isWanted)) return undefined;
      if (value !== undefined) return objection;

      const isLeftOut = claimsLeftOut(identity.claims).includes(path);
      return because(objection, isLeftOut ? whyLeftOut(path) : whyMissing(identity, path));
    },
  };
}

export function compileRules(options: z.output<typeof requireOptions>): Rule[] {
  const { scopes, roles, groups, emails, emailDomains, claims = {}, when } = options;

  return [
    scopes && scopesRule(scopes),
    roles && membershipRule("roles", roles),
    groups && membershipRule("groups", groups),
    emails && emailsRule(emails),
    emailDomains && emailDomainsRule(emailDomains, emails !== undefined),
    ...Object.entries(claims).map(([path, wanted]) => claimRule(path, wanted)),
    when,
  ].filter((part) => part !== undefined);
}
