/** How Postern proves to a provider which client it is. */
import { hash, type KeyObject, randomUUID, X509Certificate } from "node:crypto";
import { SignJWT } from "jose/jwt/sign";
import { z } from "zod";
import { atMostOneOf, exactlyOneOf } from "../options/references.js";
import { certificates, issuedSecret, privateKey } from "../options/secrets.js";
import { text } from "../options/values.js";
import { providerFailure } from "./http.js";
import { outward, type Reach } from "./reach.js";
import { issuerTemplate } from "./tenants.js";
import { readToken, tokenFile } from "./token-file.js";

const ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const ASSERTION_LIFE_S = 120;
/** So that a provider whose clock is behind takes the assertion too. */
const BACKDATED_S = 10;
const PROOFS = ["clientSecret", "clientAssertionFile", "clientKey"];
const OKTA = /^https:\/\/[^/]+\.okta(preview|-emea|-gov)?\.com(\/|$)/;

const BY_CURVE = new Map([
  ["prime256v1", "ES256"],
  ["secp384r1", "ES384"],
  ["secp521r1", "ES512"],
]);

/** Check them with `checkClient` or `checkClientOrPublic`. */
export const clientOptions = {
  clientId: text.describe("Postern's client id at the provider."),
  clientSecret: issuedSecret.optional().describe("Its secret."),
  clientAuth: z
    .enum(["basic", "post"])
    .default("basic")
    .describe("Whether those go in a header or in the body."),
  clientAssertionFile: tokenFile
    .optional()
    .describe("In place of a secret: a file with a token that the provider trusts, read for each call."),
  clientKey: privateKey
    .optional()
    .describe("In place of a secret: an RSA, EC or Ed25519 key that signs (`private_key_jwt`)."),
  clientKeyId: text.optional().describe("The `kid` under which the provider has that key."),
  clientCertificate: certificates.optional().describe("That key's certificate, by which Entra finds it."),
  clientAssertionAudience: z
    .enum(["issuer", "endpoint"])
    .optional()
    .describe(
      "The `aud` that it signs. By default `issuer`, but `endpoint` on Okta's domains, at Entra's shared issuers and with a certificate.",
    ),
};

export type Client = z.output<z.ZodObject<typeof clientOptions>>;

function algorithmOf({ asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject) {
  if (type === "rsa") return (details?.modulusLength ?? 0) >= 2048 ? "RS256" : undefined;
  return type === "ed25519" ? "EdDSA" : BY_CURVE.get(details?.namedCurve ?? "");
}

function checkKey(client: Client & { issuer?: string }, context: z.RefinementCtx): void {
  const { clientKey, clientCertificate } = client;
  const complain = (key: string, message: string) =>
    context.addIssue({ code: "custom", path: [key], message });

  if (clientKey === undefined) {
    for (const key of ["clientKeyId", "clientCertificate", "clientAssertionAudience"] as const) {
      if (client[key] !== undefined) complain(key, 'needs "clientKey".');
    }
    return;
  }

  if (algorithmOf(clientKey) === undefined) {
    complain(
      "clientKey",
      "must be an RSA key of 2048 bits or more, or one of P-256, P-384, P-521 or Ed25519.",
    );
  }
  if (clientCertificate && !new X509Certificate(clientCertificate).checkPrivateKey(clientKey)) {
    complain("clientCertificate", 'is not the certificate of "clientKey".');
  }
  if (client.clientAssertionAudience === "issuer" && client.issuer === undefined) {
    complain("clientAssertionAudience", 'needs "issuer".');
  }
}

/** A check for a client that must prove itself. */
export function checkClient(client: Client, context: z.RefinementCtx): void {
  exactlyOneOf(...PROOFS)(client, context);
  checkKey(client, context);
}

/** A check for a client that may be public, as a login's may. */
export function checkClientOrPublic(client: Client, context: z.RefinementCtx): void {
  atMostOneOf(...PROOFS)(client, context);
  checkKey(client, context);
}

/** Okta and Keycloak find the key by `kid`. Entra finds it by a thumbprint, and asks for PS256. */
function headerFor(key: KeyObject, { clientKeyId: kid, clientCertificate }: Client) {
  const alg = algorithmOf(key) ?? "";
  if (clientCertificate === undefined) return { alg, typ: "JWT", kid };

  const { raw } = new X509Certificate(clientCertificate);
  const thumbprints = { x5t: hash("sha1", raw, "base64url"), "x5t#S256": hash("sha256", raw, "base64url") };
  return { alg: alg === "RS256" ? "PS256" : alg, typ: "JWT", kid, ...thumbprints };
}

/**
 * The issuer is the safe audience: a provider could list another's endpoint as its own, and use the assertion there.
 * But Okta and Entra ask for the endpoint.
 */
function audienceFor(reach: Reach, client: Client, endpoint: string): string {
  const { issuer = "" } = reach;
  const wantsEndpoint = client.clientCertificate || OKTA.test(issuer) || issuerTemplate(issuer);
  const kind = client.clientAssertionAudience ?? (wantsEndpoint ? "endpoint" : "issuer");

  return kind === "issuer" && issuer ? issuer : outward(reach, endpoint);
}

async function assertionFor(reach: Reach, client: Client, endpoint: string): Promise<string | undefined> {
  const { clientId, clientKey, clientAssertionFile } = client;

  if (clientAssertionFile !== undefined) {
    const read = await readToken("clientAssertionFile", clientAssertionFile);
    if ("cause" in read) throw providerFailure(reach, read.cause);
    return read.token;
  }
  if (clientKey === undefined) return undefined;

  const iat = Math.floor(Date.now() / 1000) - BACKDATED_S;
  const aud = audienceFor(reach, client, endpoint);
  const claims = {
    iss: clientId,
    sub: clientId,
    aud,
    jti: randomUUID(),
    iat,
    nbf: iat,
    exp: iat + ASSERTION_LIFE_S,
  };
  return new SignJWT(claims).setProtectedHeader(headerFor(clientKey, client)).sign(clientKey);
}

export interface ClientProof {
  readonly headers: Readonly<Record<string, string>>;
  readonly form: Readonly<Record<string, string>>;
}

/** What to add to one call to `endpoint`. It serves once. Throws a refusal if `clientAssertionFile` cannot be read. */
export async function proveClient(reach: Reach, client: Client, endpoint: string): Promise<ClientProof> {
  const { clientId, clientSecret, clientAuth } = client;

  if (clientSecret !== undefined && clientAuth === "basic") {
    // RFC 6749 has both encoded, but not every provider decodes them, so `-_.~` are left alone.
    const pair = Buffer.from(`${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`);
    return { headers: { authorization: `Basic ${pair.toString("base64")}` }, form: {} };
  }

  const assertion = await assertionFor(reach, client, endpoint);
  const form = {
    client_id: clientId,
    ...(clientSecret && { client_secret: clientSecret }),
    ...(assertion && { client_assertion_type: ASSERTION_TYPE, client_assertion: assertion }),
  };
  return { headers: {}, form };
}

interface Endpoints {
  readonly token_endpoint?: string;
  readonly revocation_endpoint?: string;
}

/** The same as oauth4webapi's `ClientAuth`, for the token and the revocation endpoint. It serves a public client too. */
export function clientAuthentication(reach: Reach, client: Client) {
  return async (
    server: Endpoints,
    _client: unknown,
    body: URLSearchParams,
    headers: Headers,
  ): Promise<void> => {
    const endpoint = body.has("grant_type") ? server.token_endpoint : server.revocation_endpoint;
    const proof = await proveClient(reach, client, endpoint ?? "");

    for (const [name, value] of Object.entries(proof.form)) body.set(name, value);
    for (const [name, value] of Object.entries(proof.headers)) headers.set(name, value);
  };
}
