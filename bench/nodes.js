import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { ROOT } from "#test/support/gateway.js";

/** The oldest that Postern supports, and the one that the image runs. */
export const MAJORS = [20, 24];

function fromNpm(major) {
  const name = `node-linux-${process.arch}`;
  const folder = join(ROOT, "node_modules/.cache", `node-${major}`);
  const path = join(folder, "node_modules", name, "bin/node");
  if (existsSync(path)) return path;

  console.error(`installing ${name}@${major} in ${folder}`);
  const flags = ["--no-save", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];
  execFileSync("npm", ["install", "--prefix", folder, ...flags, `${name}@${major}`], {
    stdio: ["ignore", 2, 2],
  });
  return path;
}

/** The binary that was named, or else the running one if it has this major version, or else one from npm. */
export function findNode(major, named) {
  const isRunning = process.version.startsWith(`v${major}.`);
  const path = named ? resolve(named) : isRunning ? process.execPath : fromNpm(major);
  if (basename(path) !== "node" || !existsSync(path))
    throw new Error(`--node${major} takes the path of a binary called "node", which ${path} is not`);

  const version = execFileSync(path, ["--print", "process.versions.node"], { encoding: "utf8" }).trim();
  if (!version.startsWith(`${major}.`))
    throw new Error(`${path} is Node ${version}. Name a Node ${major} with --node${major}`);
  return { path, version };
}
