import { spawn } from "node:child_process";
import { until } from "./http.js";

/** The shell prints this, with the last status, when it is ready for more. */
const PROMPT = /<status (\d+)>\n/;

/** A shell that is typed into, and keeps its variables and its running program until the test ends. */
export function openTerminal(t, { cwd, env }) {
  // In a process group of its own, Ctrl-C reaches the shell and all that it runs, and nothing else.
  const shell = spawn("sh", { cwd, env, detached: true, stdio: ["pipe", "pipe", "ignore"] });
  const close = () => shell.exitCode === null && process.kill(-shell.pid, "SIGKILL");
  process.once("exit", close);
  t.teardown(() => {
    process.off("exit", close);
    close();
  });

  const terminal = {
    /** Both streams, since it was last cleared. */
    screen: "",
    isBusy: false,
    status: 0,

    type(lines) {
      terminal.isBusy = true;
      shell.stdin.write(`${lines}\necho "<status $?>"\n`);
    },

    async interrupt() {
      if (!terminal.isBusy) throw new Error("The terminal runs nothing that Ctrl-C could stop.");
      process.kill(-shell.pid, "SIGINT");
      await until(() => !terminal.isBusy);
    },
  };

  shell.stdout.setEncoding("utf8").on("data", (text) => {
    const [screen, status] = (terminal.screen + text).split(PROMPT);
    Object.assign(terminal, { screen }, status && { isBusy: false, status: Number(status) });
  });
  shell.stdin.write("exec 2>&1; trap : INT\n");
  return terminal;
}
