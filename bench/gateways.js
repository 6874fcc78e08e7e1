import { join } from "node:path";
import { selfSigned } from "#test/support/certificate.js";
import { temporaryFolder } from "#test/support/gateway.js";
import { startApp } from "./app.js";
import { configFor, headers, key } from "./caller.js";
import { MAJORS } from "./nodes.js";
import { startCaddy, startHandWrittenProxy, startHaproxy } from "./peers.js";
import { startPostern } from "./postern.js";
import { MAIN_WORKLOADS, WORKLOADS } from "./workloads.js";

/** The cases of one workload. Each is a process of its own, so its first load is cold and its peak is this workload's. */
export function defineGateways(scope, workloadId, { nodes, earlier }) {
  const workload = WORKLOADS[workloadId];
  const certificate = selfSigned("127.0.0.1");
  const tls = workload.tls === "client" ? certificate : undefined;
  const appTls = workload.tls === "app" ? certificate : undefined;
  let app;

  const row = (name, start, { against = [], onNode = false, open = false } = {}) => ({
    name,
    against,
    onNode,
    async begin() {
      app ??= await startApp(scope, appTls);
      const { url, pid } = await start();
      return { ...workload, url, pid, open, ca: tls?.cert, headers: { ...workload.headers, ...headers } };
    },
  });

  function startOn(major, main) {
    const config = configFor(app, tls && { tls: { certificate: tls.cert, privateKey: tls.key } });
    const env = appTls && {
      NODE_EXTRA_CA_CERTS: join(temporaryFolder(scope, { "ca.pem": appTls.cert }), "ca.pem"),
    };
    return startPostern(scope, config, { node: nodes[major].path, main, env });
  }

  const cases = {
    haproxy: row("HAProxy, `jwt_verify`", () =>
      startHaproxy(scope, app, key.publicPem, { tls, appCa: appTls?.cert }),
    ),
  };

  if (workloadId in MAIN_WORKLOADS) {
    cases.caddy = row("Caddy, no authentication", () => startCaddy(scope, app), {
      against: ["haproxy"],
      open: true,
    });
    cases["http-proxy"] = row(
      "`http-proxy` with jose, Node 24",
      () => startHandWrittenProxy(scope, app, key.publicPem, nodes[24].path),
      { against: ["haproxy"], onNode: true },
    );
  }

  for (const major of MAJORS) {
    if (earlier) {
      cases[`earlier-${major}`] = row(`the earlier build, Node ${major}`, () => startOn(major, earlier), {
        against: ["haproxy"],
        onNode: true,
      });
    }
    cases[`postern-${major}`] = row(`Postern, Node ${major}`, () => startOn(major), {
      against: ["haproxy", "caddy", "http-proxy", `earlier-${major}`],
      onNode: true,
    });
  }
  return cases;
}
