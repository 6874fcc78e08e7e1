import { createHmac, sign } from "node:crypto";
import fc from "fast-check";
import { createLocalJWKSet, jwtVerify } from "jose";
import t from "tap";
import { publishedKeys } from "#src/tokens/verification/jwt-keys.js";
import { verifyingWith } from "#src/tokens/verification/known-headers.js";
import { AUDIENCE, newKey, now } from "#test/support/tokens.js";

const ours = newKey("RS256", "ours");
const second = newKey("RS256", "second");
const strangers = newKey("RS256", "ours");
const encoded = (value) =>
  Buffer.from(typeof value === "string" ? value : JSON.stringify(value)).toString("base64url");

/** Counts the tokens that jose was asked to judge in full. */
function countingSet(...keys) {
  const keySet = createLocalJWKSet({ keys: keys.map(({ jwk }) => ({ ...jwk, alg: undefined })) });
  const counting = (...given) => {
    counting.asked++;
    return keySet(...given);
  };
  counting.asked = 0;
  return counting;
}

const outcome = (verifying) =>
  verifying.then(
    (claims) => ({ claims }),
    ({ code, claim }) => ({ code, claim }),
  );

t.test("only the first token under a header is judged in full", async (t) => {
  const keys = countingSet(ours);
  const verify = verifyingWith(keys);

  for (const sub of ["ada", "ben", "cy"]) t.has(await verify(await ours.sign({ sub }), {}), { sub });
  t.equal(keys.asked, 1);
});

t.test("a header that was refused earns no shortcut, and old ones make room", async (t) => {
  const keys = countingSet(ours);
  const verify = verifyingWith(keys);

  await t.rejects(verify(await strangers.sign(), {}), { code: "ERR_JWS_SIGNATURE_VERIFICATION_FAILED" });
  await verify(await ours.sign(), {});
  t.equal(keys.asked, 2);

  for (let nonce = 0; nonce < 16; nonce++) await verify(await ours.sign({}, { nonce }), {});
  await verify(await ours.sign(), {});
  t.equal(keys.asked, 19);
});

t.test("a key that its provider withdrew signs no more", async (t) => {
  let keys = [ours.jwk];
  const current = async () => keys;
  const { verify } = publishedKeys({ peek: () => keys, current, afterMiss: current });
  await verify(await ours.sign(), {});

  keys = [strangers.jwk];
  await t.rejects(verify(await ours.sign(), {}), { code: "ERR_JWS_SIGNATURE_VERIFICATION_FAILED" });
  t.has(await verify(await strangers.sign(), {}), { sub: "ada" });
});

const HEADERS = [
  ...["RS256", "RS384", "RS512", "PS256", "HS256", "none"].map((alg) => ({ alg, kid: "ours" })),
  { alg: "RS256", kid: "second" },
  { alg: "RS256", kid: "ours", typ: "at+jwt" },
  { alg: "RS256", kid: "ours", crit: ["x"], x: 1 },
  { alg: "RS256", kid: "ours", crit: ["b64"], b64: false },
];
const GOOD = { sub: "ada", iss: "us", aud: AUDIENCE, exp: now() + 3600 };
const CLAIMS = [
  GOOD,
  ...[
    { exp: 1 },
    { exp: "never" },
    { exp: undefined },
    { nbf: now() + 3600 },
    { iss: "them" },
    { aud: "x" },
  ].map((change) => ({ ...GOOD, ...change })),
  ...["[]", "null", "{", ""],
];
const CHECKS = [
  {},
  { algorithms: ["RS384"] },
  { algorithms: ["RS256"], requiredClaims: ["exp"], issuer: "us", audience: AUDIENCE },
  { typ: "at+jwt" },
  { crit: { x: true } },
];
const SIGNERS = [
  (input, alg) => sign(`sha${/\d+/.exec(alg) ?? 256}`, input, ours.privateKey),
  (input) => sign("sha256", input, ours.privateKey),
  (input) => sign("sha256", input, second.privateKey),
  (input) => sign("sha256", input, strangers.privateKey),
  (input) => createHmac("sha256", ours.publicPem).update(input).digest(),
  () => Buffer.alloc(0),
];
const DAMAGE = [
  (token) => token,
  ...["=", "==", "\n", " ", ".", ".e30", "A"].map((tail) => (token) => token + tail),
  (token) => token.slice(0, -1),
  // Of the last letter, only the high bits count.
  (token) => token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1),
  (token) => token.replaceAll("-", "+").replaceAll("_", "/"),
  (token) => token.replace(/\.[^.]*\./, `.${encoded({ ...GOOD, sub: "root" })}.`),
];

const mostlyFirst = (choices) =>
  fc.oneof({ arbitrary: fc.constant(choices[0]), weight: 2 }, fc.constantFrom(...choices));

for (const [kind, keys] of [
  ["one key", ours.publicKey],
  ["a key set", countingSet(ours, second)],
]) {
  t.test(`with ${kind}, each token gets jose's own verdict, whatever came before it`, async (t) => {
    const verify = verifyingWith(keys);
    const seen = new Set();

    const parts = [HEADERS, CLAIMS, CHECKS, SIGNERS, DAMAGE].map(mostlyFirst);
    const agrees = fc.asyncProperty(...parts, async (header, claims, checks, signer, damage) => {
      const input = `${encoded(header)}.${encoded(claims)}`;
      const token = damage(`${input}.${signer(Buffer.from(input), header.alg).toString("base64url")}`);

      const expected = await outcome(jwtVerify(token, keys, checks).then(({ payload }) => payload));
      seen.add(expected.code ?? "accepted");
      return JSON.stringify(await outcome(verify(token, checks))) === JSON.stringify(expected);
    });

    await fc.assert(agrees, { seed: 7515, numRuns: 1000, endOnFailure: true });
    const wanted = ["accepted", "ERR_JWT_EXPIRED", "ERR_JOSE_ALG_NOT_ALLOWED", "ERR_JWS_INVALID"];
    for (const verdict of wanted) t.ok(seen.has(verdict), verdict);
  });
}
