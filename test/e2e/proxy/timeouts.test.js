import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import t from "tap";
import { startGateway } from "#test/support/gateway.js";
import { startUpstream } from "#test/support/http.js";
import { simpleConfig } from "#test/support/simple.js";

/** Above a second, where undici uses timers of its own. A connection keeps those from one request to the next. */
const LIMITS = { timeout: "2s", idleTimeout: "2s" };

function answerMidway(incoming, outgoing) {
  incoming.on("data", (chunk) => String(chunk) === "answer" && outgoing.write("begun"));
  incoming.on("end", () => outgoing.end());
}

async function afterTwoRequests(t) {
  const ports = new Set();
  const app = await startUpstream(t, (incoming, outgoing) => {
    const { url, socket } = incoming;
    ports.add(socket.remotePort);
    if (url.endsWith("upload")) answerMidway(incoming, outgoing);
    else if (url.endsWith("stalled")) outgoing.write("begun");
    else if (!url.endsWith("silent")) outgoing.end("whole");
    return true;
  });
  const gateway = await startGateway(t, simpleConfig(app.url, LIMITS));

  await gateway.send("/public");
  await gateway.send("/public");
  return { gateway, ports };
}

t.jobs = 4;

t.test("on a connection that was used before, a silent app still times out", async (t) => {
  const { gateway, ports } = await afterTwoRequests(t);

  t.has(await gateway.send("/public/silent"), { status: 504, json: { code: "upstream_timeout" } });
  t.equal(ports.size, 1);
});

t.test("also after an upload that outlasted the timeout, and was answered before its end", async (t) => {
  const { gateway, ports } = await afterTwoRequests(t);
  const upload = request(`${gateway.url}/public/upload`, { method: "PUT", agent: false });
  for (let turn = 0; turn < 8; turn++) {
    upload.write("more");
    await sleep(500);
  }
  upload.write("answer");
  const [answer] = await once(upload, "response");
  upload.end();
  await answer.toArray();

  const signal = AbortSignal.timeout(20_000);
  t.has(await gateway.send("/public/silent", { signal }), { status: 504 });
  t.equal(ports.size, 1);
});

t.test("an answer that stalls is still cut", async (t) => {
  const { gateway, ports } = await afterTwoRequests(t);

  await t.rejects(gateway.send("/public/stalled"), { code: "ECONNRESET" });
  t.equal(ports.size, 1);
});

t.test("an earlier request's limits do not end a connection in use", async (t) => {
  const { gateway, ports } = await afterTwoRequests(t);

  for (let turn = 0; turn < 8; turn++) {
    await sleep(500);
    t.has(await gateway.send("/public"), { status: 200 });
  }
  t.equal(ports.size, 1);
});
