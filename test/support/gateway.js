import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "yaml";
import { send, until } from "./http.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const MAIN = join(ROOT, "dist/cli/main.js");

export const randomSecret = (bytes = 24) => randomBytes(bytes).toString("hex");

/** A folder that goes when the test ends. */
export function temporaryFolder(t, files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "postern-"));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Set by `test/run.js` alone, so that the benchmark and the soak measure Node as it comes. */
const NODE_FLAGS = JSON.parse(process.env.TEST_NODE_FLAGS ?? "[]");

/** A test that hooks into the loading of modules needs them as they were built. */
function commandFor(env) {
  const isHooked = env.NODE_OPTIONS !== undefined && env.CLOCK_SHIFT_MS === undefined;
  return (!isHooked && process.env.TEST_BUNDLE) || MAIN;
}

/** The program and the arguments that run the real command. */
export function commandLine(args, main = commandFor({}), nodeFlags = NODE_FLAGS) {
  return [process.execPath, ...nodeFlags, "--", main, ...args];
}

/**
 * Starts the real command, with only `PATH` of this process's environment.
 * A `launcher` is a program and its first arguments, to run in place of this Node.
 */
export function spawnPostern(args, { env = {}, cwd, main = commandFor(env), nodeFlags, launcher } = {}) {
  const [program, ...rest] = launcher ? [...launcher, ...args] : commandLine(args, main, nodeFlags);
  const child = spawn(program, rest, {
    cwd,
    env: { PATH: process.env.PATH, ...env },
  });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      output[stream] += text;
    });
  }
  return { child, output, exited: once(child, "close").then(([code]) => code) };
}

/** Runs a command to its end. */
export async function postern(args, options) {
  const { output, exited } = spawnPostern(args, options);
  return { code: await exited, ...output };
}

/** A configuration, as an object or as YAML, on free loopback ports unless it names its own. */
export function onLoopback(config) {
  const defaults = { listen: "127.0.0.1:0", ops: { listen: "127.0.0.1:0" }, shutdown: { delay: "0s" } };
  return stringify({ ...defaults, ...(typeof config === "string" ? parse(config) : config) });
}

/** The sum of the samples with this name and these labels. */
export async function sumOfMetric(opsUrl, name, labels = {}) {
  const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
  const lines = (await send(opsUrl, "/metrics")).text.split("\n");
  return lines
    .filter((line) => line.split(/[{ ]/)[0] === name && wanted.every((label) => line.includes(label)))
    .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

/** Runs `postern serve` until the test ends. With `config` null, it serves the `postern.yaml` that is in the folder. */
export async function startGateway(
  t,
  config,
  { env, files, folder = temporaryFolder(t, files), args = [], main, nodeFlags, launcher } = {},
) {
  const file = join(folder, "postern.yaml");
  const write = (next) => {
    writeFileSync(`${file}.new`, onLoopback(next));
    renameSync(`${file}.new`, file);
  };
  if (config !== null) write(config);

  const { child, output, exited } = spawnPostern(["serve", "-c", file, ...args], {
    env,
    cwd: folder,
    main,
    nodeFlags,
    launcher,
  });
  const stop = (signal = "SIGTERM") => {
    child.kill(signal);
    return exited;
  };
  t.teardown(() => stop("SIGKILL"));

  const logs = () => output.stdout.split("\n").slice(0, -1).map(JSON.parse);
  const ready = await until(
    () => logs().find(({ msg }) => msg === "ready") ?? child.exitCode !== null,
    60_000,
  );
  if (ready === true) throw new Error(`The gateway did not start:\n${output.stderr}${output.stdout}`);

  const url = `http://${ready.listen}`;
  const opsUrl = `http://${ready.ops}`;
  const reloadsSeen = () => logs().filter(({ msg }) => /^(configuration reloaded|reload failed)/.test(msg));

  return {
    url,
    opsUrl,
    ready,
    folder,
    file,
    child,
    exited,
    output,
    logs,
    stop,
    send: (path, options) => send(url, path, options),
    metric: (name, labels) => sumOfMetric(opsUrl, name, labels),

    /** Writes another configuration, or runs a function that changes files, and gives the reload's log line. */
    async reload(change) {
      const before = reloadsSeen().length;
      if (typeof change === "function") change();
      else write(change);
      return until(() => reloadsSeen()[before]);
    },
  };
}

/**
 * For subtests that run in turn and need no new process: the first call starts a gateway, and later ones reload it.
 * Its logs and metrics therefore add up, and each configuration must differ from the last.
 */
export function sharedGateway(t) {
  let gateway;

  return async (config) => {
    if (!gateway) {
      gateway = await startGateway(t, config);
      return gateway;
    }

    const line = await gateway.reload(config);
    if (line.msg !== "configuration reloaded") throw new Error(`The reload failed: ${JSON.stringify(line)}`);
    return gateway;
  };
}
