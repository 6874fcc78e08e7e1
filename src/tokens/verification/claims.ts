import { z } from "zod";
import { scopeList, text } from "../../options/values.js";
import {
  type Claims,
  claimAt,
  createIdentity,
  type Identity,
  isRecord,
  MEMBERSHIPS,
  type Membership,
  perIdentity,
} from "../../pipeline/identity.js";

/** Where a provider keeps each identity field: a claim's name, or a dotted path. */
export const claimSources = z
  .strictObject({
    subject: text.optional().describe("By default `sub`, or else `client_id`."),
    email: text.default("email").describe("Ignored when `email_verified` is false."),
    emailVerified: text
      .optional()
      .describe("If set, the address counts only where this claim is true. Zitadel needs `email_verified`."),
    username: text.default("preferred_username").describe("The name that the user goes by."),
    groups: text.default("groups").describe("A list, one value, or an object's keys."),
    roles: text.default("roles").describe("The same."),
    scopes: text.optional().describe("By default all of `scope`, `scp` and `permissions`."),
    tenant: text.default("tenant").describe("The caller's organisation or workspace."),
  })
  .prefault({})
  .describe("Where identity fields come from: a claim's name, or a dotted path.");

type GivenSources = z.output<typeof claimSources>;
type OfRights = Membership | "tenant";

/** Groups, roles and the tenant may have no source, and are then not read. */
export type ClaimSources = Omit<GivenSources, OfRights> & Partial<Pick<GivenSources, OfRights>>;

export const grantsOption = scopeList
  .prefault([])
  .describe("Scopes that every caller has, besides those in their token.");

function one(value: unknown): string | undefined {
  return (typeof value === "string" && value !== "") || typeof value === "number" ? String(value) : undefined;
}

function several(value: unknown): string[] {
  return (Array.isArray(value) ? value : [value]).map(one).filter((item) => item !== undefined);
}

/** Zitadel gives each role as a key, over the organisations that it holds in. The keys of `{admin: false}` are no roles. */
function memberships(value: unknown): string[] {
  if (value === undefined) return [];

  const names = (item: unknown): unknown[] =>
    isRecord(item) && Object.values(item).every(isRecord) ? Object.keys(item) : [item];
  return several([value].flat().flatMap(names));
}

/** The claims that say that others were left out: OpenID Connect Core, section 5.6.2, and Entra's shorter form. */
export const ABOUT_LEFT_OUT = ["_claim_names", "hasgroups"];

/** The claims that a provider has, and did not put in the token. */
export function claimsLeftOut(claims: Claims): string[] {
  const names = isRecord(claims._claim_names) ? Object.keys(claims._claim_names) : [];
  if (isTrue(claims.hasgroups)) names.push("groups");
  return names.filter((name) => !Object.hasOwn(claims, name));
}

export function isTrue(value: unknown): boolean {
  return value === true || value === "true";
}

function scopesIn(claims: Claims, source: string | undefined): string[] {
  const values =
    source === undefined ? [claims.scope, claims.scp, claims.permissions] : [claimAt(claims, source)];

  // Only a string is a list with spaces. An entry of a real list is one scope, whatever it holds.
  return values.flatMap((value) => several(typeof value === "string" ? value.split(" ") : value));
}

/** Cognito says so in a string. Entra says in `xms_edov` whether the tenant owns the address's domain. */
function isUnverified(claims: Claims, name: string): boolean {
  const verified = claims[`${name}_verified`];
  if (verified === false || verified === "false") return true;
  return name === "email" && [false, "false", 0, "0"].some((no) => no === claims.xms_edov);
}

/** An address that its provider calls unverified may be anyone's. */
export function verifiedEmail(email: string | undefined, claims: Claims): string | undefined {
  return isUnverified(claims, "email") ? undefined : email;
}

/** The claims that a rule may rely on: all but an address or a number that the provider calls unverified. */
export function withoutUnverified(claims: Claims): Claims {
  const doubtful = ["email", "phone_number"].filter((name) => isUnverified(claims, name));
  if (doubtful.length === 0) return claims;
  return Object.fromEntries(Object.entries(claims).filter(([name]) => !doubtful.includes(name)));
}

export const vouchedClaims = perIdentity(({ claims }) => withoutUnverified(claims));

/** Claims that call their address unverified, unless the one that `claims.emailVerified` names, if any, is true. */
export function doubtingEmail(claims: Claims, { emailVerified }: ClaimSources): Claims {
  const isDoubted = emailVerified !== undefined && !isTrue(claimAt(claims, emailVerified));
  return isDoubted && claims.email_verified !== false ? { ...claims, email_verified: false } : claims;
}

/** The caller that verified claims describe, with the scopes in `grants` too. Nothing if they name no subject. */
export function identityFromClaims(
  given: Claims,
  sources: ClaimSources,
  authenticator: string,
  grants: readonly string[] = [],
): Identity | undefined {
  const claims = doubtingEmail(given, sources);
  const at = (source: string | undefined) => (source === undefined ? undefined : claimAt(claims, source));

  const subject = one(
    sources.subject === undefined ? (claims.sub ?? claims.client_id) : claimAt(claims, sources.subject),
  );
  if (subject === undefined) return undefined;

  const missing = claimsLeftOut(claims);
  const leftOut = MEMBERSHIPS.filter((field) => missing.some((name) => name === sources[field]));

  return createIdentity({
    subject,
    authenticator,
    email: verifiedEmail(one(at(sources.email)), claims),
    username: one(at(sources.username)),
    tenant: one(at(sources.tenant)),
    groups: memberships(at(sources.groups)),
    roles: memberships(at(sources.roles)),
    leftOut: leftOut.length > 0 ? leftOut : undefined,
    scopes: [...new Set([...scopesIn(claims, sources.scopes), ...grants])],
    claims,
    expiresAt: typeof claims.exp === "number" ? claims.exp * 1000 : undefined,
  });
}

/** Whether a token is tied to a key or a certificate (RFC 9449, RFC 8705), and so is no Bearer token. */
export function isSenderConstrained(claims: Claims): boolean {
  return claims.cnf !== undefined;
}
