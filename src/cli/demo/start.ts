import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer, type Server } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { listen } from "../../server/listener.js";
import { startServer } from "../../server/server.js";
import { clientAt, createLocalProvider } from "./local-provider.js";
import { createSampleApp } from "./sample-app.js";
import { createSampleTracker } from "./sample-tracker.js";
import { tour } from "./tour.js";

const LOOPBACK = "127.0.0.1";
const ANY_PORT = { host: LOOPBACK, port: 0 };
const CONFIG = fileURLToPath(new URL("../../../config/demo.yaml", import.meta.url));

function randomHex(bytes: number): string {
  return randomBytes(bytes).toString("hex");
}

/** The address at the first of these ports that is free. */
async function freeAddress(port: number, ...others: number[]): Promise<string> {
  const probe = createServer();
  try {
    return await listen(probe, { host: LOOPBACK, port }, "--port");
  } catch (error) {
    const [next, ...rest] = others;
    if (next === undefined) throw error;
    return await freeAddress(next, ...rest);
  } finally {
    await new Promise((resolve) => probe.close(resolve));
  }
}

/** A folder that goes when the process does. */
function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "postern-demo-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts a provider with one user, an admin, and gives its issuer. */
async function startProvider(server: Server, gatewayUrl: string, clientSecret: string): Promise<string> {
  const issuer = `http://${await listen(server, ANY_PORT, "the local provider")}`;
  const claims = { name: "Demo user", email: "demo@example.com", email_verified: true, roles: ["admin"] };

  const { listener } = await createLocalProvider({
    issuer,
    users: new Map([["demo", { password: randomHex(8), claims }]]),
    suggested: "demo",
    clients: [clientAt(gatewayUrl, "demo", clientSecret)],
  });

  server.on("request", listener);
  return issuer;
}

async function startTracker(server: Server): Promise<string> {
  const url = `http://${await listen(server, ANY_PORT, "the sample tracker")}`;
  server.on("request", await createSampleTracker(url, { password: randomHex(8), claims: {} }));
  return url;
}

/** Starts a gateway, a sample app, a login provider and a service to link, all on loopback. */
export async function startDemo(port: number | undefined) {
  const address = await (port === undefined ? freeAddress(8080, 0) : freeAddress(port));
  const url = `http://${address}`;
  const apiKey = randomHex(16);
  const adminKey = randomHex(16);
  const clientSecret = randomHex(16);
  const ghostKey = `${randomHex(12)}:${randomHex(32)}`;

  const app = createSampleApp(url, ghostKey);
  const provider = createServer();
  const tracker = createServer();
  const gateway = await startServer({
    file: CONFIG,
    environment: {
      LISTEN: address,
      APP_URL: `http://${await listen(app, ANY_PORT, "the sample app")}`,
      OIDC_ISSUER: await startProvider(provider, url, clientSecret),
      OIDC_CLIENT_SECRET: clientSecret,
      TRACKER_URL: await startTracker(tracker),
      OPS_LISTEN: await (port === undefined ? freeAddress(9090, 0) : freeAddress(0)),
      DATA_FOLDER: temporaryFolder(),
      CI_KEY: apiKey,
      ADMIN_KEY: adminKey,
      GHOST_ADMIN_KEY: ghostKey,
    },
  });

  return {
    tour: tour({ url, opsUrl: `http://${gateway.addresses.ops}`, apiKey, adminKey, config: CONFIG }),
    async stop() {
      await gateway.stop();
      for (const server of [app, provider, tracker]) server.close();
    },
  };
}
