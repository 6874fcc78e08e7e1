import { setImmediate as nextTurn } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import t from "tap";
import { callProvider } from "#src/providers/http.js";
import { remoteKeys } from "#src/providers/remote-keys.js";
import { log } from "#src/telemetry/log.js";
import { startUpstream, until } from "#test/support/http.js";
import { newKey, startIssuer } from "#test/support/tokens.js";

log.level = "silent";
const MINUTE = 60_000;
const UNAVAILABLE = { denial: { code: "provider_unavailable" } };

async function setUp(t) {
  const issuer = await startIssuer(t);
  const clock = { time: 0 };
  const keys = remoteKeys({
    provider: "p",
    locate: () => `${issuer.url}/jwks`,
    keepFor: 60 * MINUTE,
    now: () => clock.time,
  });
  return { issuer, clock, keys, first: await keys.current() };
}

t.test("the last good keys outlast an outage, for a bounded time", async (t) => {
  const { issuer, clock, keys, first } = await setUp(t);
  issuer.down = true;

  clock.time = 64 * MINUTE;
  t.equal(await keys.current(), first);
  clock.time = 66 * MINUTE;
  await t.rejects(keys.current(), UNAVAILABLE);

  issuer.down = false;
  clock.time = 67 * MINUTE;
  t.equal(await keys.current(), first, "and unchanged keys stay the same list");
});

t.test("keys are refreshed in the background, so a withdrawn one goes with no miss", async (t) => {
  const { issuer, clock, keys, first } = await setUp(t);
  issuer.keys = [newKey()];

  clock.time = 6 * MINUTE;
  t.equal(keys.peek(), first);
  await t.resolves(until(() => keys.peek()[0].kid === issuer.keys[0].jwk.kid));
});

t.test("misses cause one fetch in five seconds, and one a second in an outage", async (t) => {
  const { issuer, clock, keys } = await setUp(t);
  const missUntil = async (end) => {
    for (; clock.time < end; clock.time += 100) await keys.afterMiss().catch(() => {});
  };

  await missUntil(10_000);
  t.equal(issuer.fetches, 1 + 2);
  issuer.down = true;
  await missUntil(20_000);
  t.equal(issuer.fetches, 3 + 10);
});

t.test("a provider's answer is bounded in size and time", async (t) => {
  const { url } = await startUpstream(
    t,
    ({ url }, outgoing) => url === "/silent" || outgoing.end(Buffer.alloc(2 ** 21)),
  );
  await t.rejects(callProvider("p", `${url}/huge`), UNAVAILABLE);
  await t.rejects(callProvider("p", `${url}/silent`), UNAVAILABLE);
});

t.test("keys that outlive a reload do not keep alive whatever made them", async (t) => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const options = { provider: "p", locate: () => "", keepFor: MINUTE };
  const maker = new WeakRef(() => remoteKeys(options));
  const keys = maker.deref()();

  await nextTurn();
  collect();

  t.equal(maker.deref(), undefined);
  t.type(keys.peek, "function", "though the keys are still held");
});
