// Installs and compiles whatever is out of date, so that every npm script works alone in a fresh clone.
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const COMPILER = "node_modules/typescript/bin/tsc";
const INSTALLED = "node_modules/.package-lock.json";
const BUILT = "dist/.built";
const COMMAND = "dist/cli/main.js";

/**
 * Node reads an `--env-file` as its own even after the script's name, unless `--` comes first: it exits if the file
 * is missing, and obeys a NODE_OPTIONS in it. BusyBox's env has no -S to pass that, so the file starts as a shell
 * script, whose one line is a string and a comment to JavaScript.
 *
 * Left alone, Node 24 lets the young generation grow to four times Node 20's size. The user's own NODE_OPTIONS come
 * after that limit, and so override it.
 */
const LAUNCHER =
  '#!/bin/sh\n":" //; NODE_OPTIONS="--max-semi-space-size=16 $NODE_OPTIONS" exec node -- "$0" "$@"';

function modified(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

function run(command, options) {
  const { status } = spawnSync(command, { shell: true, stdio: ["ignore", 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

function install() {
  // An outer `npm install --global` or `npm pack --dry-run` hands its flags down through the environment.
  const inherited = /^npm_config_(global|prefix|location|dry_run|omit|json)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)));
  run("npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error", { env });
}

function compile() {
  rmSync("dist", { recursive: true, force: true });
  run(`"${process.execPath}" ${COMPILER}`);
  // On Windows, npm makes its own launcher from the first line.
  if (process.platform !== "win32") {
    writeFileSync(
      COMMAND,
      readFileSync(COMMAND, "utf8").replace(/^#!.*/, () => LAUNCHER),
    );
  }
  chmodSync(COMMAND, 0o755);
  writeFileSync(BUILT, "");
}

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const justInstalled = process.env.npm_lifecycle_event === "prepare";
const lockChanged = modified("package-lock.json") > modified(INSTALLED) + 1000;
if (!existsSync(COMPILER) || (lockChanged && !justInstalled)) install();

const sources = readdirSync("src", { recursive: true }).map((file) => join("src", file));
if ([...sources, "src", "tsconfig.json"].some((file) => modified(file) > modified(BUILT))) compile();
