/**
 * Random crowds ask for answers whose every byte follows from their id. A complete answer must be exactly its own,
 * an incomplete one a prefix of its own that is visibly cut, and one that nothing disturbed complete.
 *
 * `SEED` gives other crowds, and `RUNS` that many times as many.
 */
import fc from "fast-check";
import t from "tap";
import { selfSigned } from "#test/support/certificate.js";
import { Crowd } from "#test/support/crowd/crowd.js";
import { crowdsWith, PLACES, STALLS, TRANSPORTS } from "#test/support/crowd/plans.js";
import { startRawUpstream } from "#test/support/crowd/upstream.js";
import { randomSecret, startGateway } from "#test/support/gateway.js";
import { startUpstream } from "#test/support/http.js";
import { keyAuthenticator } from "#test/support/simple.js";

const SEED = Number(process.env.SEED ?? 20_261_221);
const RUNS = Number(process.env.RUNS ?? 1);

const MIXES = STALLS.flatMap((stall) => TRANSPORTS.map((over) => [stall, over]));
const ANSWERS = ["plain", "HEAD", "204", "304", "echo", "tools as JSON", "tools as events", "retry"];
const KINDS = [
  ...["HTTP/1.1", "HTTP/2"].flatMap((protocol) =>
    [...ANSWERS, "cut midway", "left midway"].map((kind) => `${kind} over ${protocol}`),
  ),
  ...TRANSPORTS.flatMap((transport) => [
    ...["length", "chunks", "trailers", "close"].map((framing) => `${framing} from ${transport}`),
    `an upstream's connection used again over ${transport}`,
  ]),
  ...PLACES.map((place) => `others ran during a split ${place}`),
  ...[
    "no bytes",
    "about 1 KiB",
    "about 16 KiB",
    "about 64 KiB",
    "several MiB",
    "tiny chunks",
    "large chunks",
  ],
  ...["1xx first", "a death before the answer", "a renewed credential"],
  ...["a caller's connection used again", "a pipelined answer"],
  ...["a slow reader", "a stalled reader left", "an answer through a small window"],
  // Over TCP the kernel may take all of a stalled answer, so only the upstream on the unix socket can tell of the first two.
  ...["an answer", "a WebSocket", "a pipeline"].map((what) => `${what} waited over HTTP/1.1`),
  "an answer waited over HTTP/2",
  ...["websocket over HTTP/1.1", "frames in the packet of the 101", "a slow WebSocket"],
  ...["a handshake on a used connection", "a pipelined handshake"],
  "an empty upload of no stated length over HTTP/2",
];

const tls = selfSigned("127.0.0.1");
const provider = await startUpstream(t, (_incoming, outgoing) =>
  outgoing
    .setHeader("content-type", "application/json")
    .end(JSON.stringify({ access_token: randomSecret(), token_type: "Bearer", expires_in: 3600 })),
);
const credential = {
  type: "client-credentials",
  tokenUrl: provider.url,
  clientId: "postern",
  clientSecret: randomSecret(),
};

/** One worker, so that all of a crowd's answers pass through the same memory. */
function configFor(addresses) {
  const upstreams = {};
  const routes = [];
  const route = (path, upstream, more) => ({ match: { path }, authenticate: "ci", upstream, ...more });

  for (const [name, url] of Object.entries(addresses)) {
    upstreams[name] = { url, ...(name === "tls" && { ca: tls.cert }) };
    upstreams[`${name}-with-token`] = { ...upstreams[name], credential };
    routes.push(
      route(`/plain/${name}`, name),
      route(`/retry/${name}`, `${name}-with-token`),
      route(`/mcp/${name}`, name, {
        mcp: { tools: { "shown_*": "items:write", "hidden_*": "items:delete" } },
      }),
    );
  }
  const authenticators = { ci: keyAuthenticator };
  return { workers: 1, http2: true, publicUrl: "https://127.0.0.1", authenticators, upstreams, routes };
}

async function holdsForCrowds(t, seed, listener) {
  const seen = new Map();
  let crowd;

  const addresses = await startRawUpstream(t, tls, () => crowd);
  const { url, output } = await startGateway(t, { ...configFor(addresses), ...listener });
  const gateway = { port: Number(new URL(url).port), ca: listener.tls?.certificate };

  function run(callers) {
    crowd = new Crowd(gateway, seen);
    return crowd.run(callers);
  }

  for (const [index, [stall, over]] of MIXES.entries()) {
    // What fails depends on timing too, so a smaller crowd that passes would show nothing.
    const how = { seed: seed + index, numRuns: RUNS, endOnFailure: true, unbiased: true };
    const { failed, errorInstance } = await fc.check(fc.asyncProperty(crowdsWith(stall, over), run), how);

    const diagnosis = { fault: errorInstance?.message, stderr: output.stderr };
    if (!t.notOk(failed, `each answer is its own beside a stalled ${stall} from ${over}`, diagnosis)) return;
  }

  t.strictSame(
    KINDS.filter((kind) => !seen.has(kind)),
    [],
    "every kind of answer, upstream and reader came up",
  );
}

t.test("no byte of one answer reaches another caller", (t) => holdsForCrowds(t, SEED, {}));

t.test("nor does it where callers come over TLS", (t) =>
  holdsForCrowds(t, SEED + MIXES.length, { tls: { certificate: tls.cert, privateKey: tls.key } }),
);
