import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { installProgram, PROGRAMS } from "#test/support/deploy/tools.js";

/** The oldest that Postern supports, and the one that the image runs. */
export const MAJORS = [20, 24];

async function unnamedNode(major) {
  if (process.version.startsWith(`v${major}.`)) return process.execPath;

  return (await installProgram(PROGRAMS[`node${major}`])).path;
}

/** The binary that was named, or else the running one if it has this major version, or else conda-forge's. */
export async function findNode(major, named) {
  const path = named ? resolve(named) : await unnamedNode(major);
  if (basename(path) !== "node" || !existsSync(path))
    throw new Error(`--node${major} takes the path of a binary called "node", which ${path} is not`);

  const version = execFileSync(path, ["--print", "process.versions.node"], { encoding: "utf8" }).trim();
  if (!version.startsWith(`${major}.`))
    throw new Error(`${path} is Node ${version}. Name a Node ${major} with --node${major}`);
  return { path, version };
}
