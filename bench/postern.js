import { delimiter, dirname } from "node:path";
import { MAIN, startGateway } from "#test/support/gateway.js";
import { GATEWAY_CORE } from "./machine.js";

/**
 * Executes the built command itself, whose launcher takes `node` from PATH and gives it the flags that users get.
 * It is pinned before it starts, as Node sizes its threads by the cores that it sees then.
 */
export async function startPostern(scope, config, { node = process.execPath, main = MAIN, env } = {}) {
  const gateway = await startGateway(scope, config, {
    launcher: ["taskset", "--cpu-list", GATEWAY_CORE, main],
    env: { ...env, PATH: dirname(node) + delimiter + process.env.PATH },
  });
  const url = config.tls ? gateway.url.replace("http:", "https:") : gateway.url;
  return { ...gateway, url, pid: gateway.child.pid };
}
