import { execFile } from "node:child_process";
import { mkdir, writeFile } from "node:fs/promises";
import { delimiter, dirname, join } from "node:path";
import { promisify } from "node:util";
import { cached, installProgram, npmInstall, PROGRAMS } from "../deploy/tools.js";

const GHOST = "6.65.0";
/** Of the series that this Ghost loads. */
const PORTAL = "2.71.227";
const PNPM = "12.4.2";
/** Ghost needs a newer Node than Postern does, so it gets its own. */
const NODE = PROGRAMS.node22;

async function installInto(folder, node) {
  const ghost = join(folder, "ghost");
  const run = (command, args, cwd, env) =>
    promisify(execFile)(command, args, {
      cwd,
      env: { ...process.env, NODE_OPTIONS: "", ...env },
      maxBuffer: 2 ** 26,
    });

  await writeFile(join(folder, "package.json"), "{}");
  await run("npm", ["install", "--no-audit", `pnpm@${PNPM}`], folder);

  // Only pnpm can resolve Ghost's dependencies, so the package is unpacked by hand.
  await run("npm", ["pack", "--silent", `ghost@${GHOST}`], folder);
  await mkdir(ghost);
  await run("tar", ["-xzf", `ghost-${GHOST}.tgz`, "-C", ghost, "--strip-components=1"], folder);

  const PATH = [dirname(node.path), join(folder, "node_modules/.bin"), process.env.PATH].join(delimiter);
  await run("pnpm", ["install", "--prod", "--frozen-lockfile", "--ignore-scripts"], ghost, { PATH });

  // Unoptimised, SQLite compiles in seconds.
  const build = ["exec", "--no", "--call", `node-gyp rebuild --release --nodedir="${node.prefix}"`];
  await run("npm", build, join(ghost, "node_modules/better-sqlite3"), {
    PATH,
    npm_config_nodedir: node.prefix,
    CFLAGS: "-O0",
    CXXFLAGS: "-O0",
  });
}

/** Installs Ghost into the user's cache, once (about 1 GB), and gives its folder and the Node that runs it. */
export async function installGhost() {
  const node = await installProgram(NODE);
  const home = await cached(`ghost-${GHOST}-nodejs-${NODE.version}`, (folder) => installInto(folder, node));
  return { node: node.path, ghost: join(home, "ghost") };
}

/** The path of Portal's script, which a site otherwise loads from a CDN. */
export async function installPortal() {
  const home = await cached(`portal-${PORTAL}`, (folder) => npmInstall(folder, `@tryghost/portal@${PORTAL}`));
  return join(home, "node_modules/@tryghost/portal/umd/portal.min.js");
}
